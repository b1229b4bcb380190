"""A parameter that was declared in degrees."""

from dataclasses import dataclass, replace

from robustkit.model.exact.matrices import Number
from robustkit.model.formula import tree as f
from robustkit.model.formula.kinds import Parameter
from robustkit.model.formula.values import Value, text


@dataclass(frozen=True, eq=False, kw_only=True)
class Angle(Parameter):
    """Its numbers are radians. Its members are short decimals in degrees, and are written so."""

    degree: Number  # π / 180, as the spec's arithmetic rounds it

    def nominal_value(self) -> Value:
        return self._written(super().nominal_value())

    def shifted_centre(self) -> Value | None:
        centre = super().shifted_centre()
        return centre and self._written(centre)

    def set_to(self, number: Number) -> Value:
        return self._written(super().set_to(number))

    def _written(self, value: Value) -> Value:
        return replace(value, texts=[[f"{text(f.known_number(value.formula) / self.degree)} deg"]])

    def _simplest(self, delta: float, resolution: float) -> Number | None:
        nominal, low, high = (each / self.degree for each in (self.nominal, self.low, self.high))
        in_degrees = Parameter(self.name, position=self.position, nominal=nominal, low=low, high=high)
        number = in_degrees._simplest(delta, resolution)
        return None if number is None else number * self.degree
