"""A spec under test, with what its requirements share."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from robustkit.analysis.stability import Stability, stability
from robustkit.checks import wording
from robustkit.model import roots
from robustkit.model.descriptor import determined
from robustkit.model.diagram import ClosedLoop, EquationError, Path, close
from robustkit.model.exact import characteristic_polynomial
from robustkit.model.interchange import to_control
from robustkit.model.rounding import rounded
from robustkit.model.unknowns import Parameter
from robustkit.spec.reader import Spec, located


@dataclass(frozen=True, eq=False)
class Subject:
    spec: Spec
    shared: dict[object, Any] = field(default_factory=dict)  # results that one requirement leaves for the next

    def stability_of(self, loop: ClosedLoop) -> Stability:
        return stability(loop.form.proper.A, self.spec.scope.arithmetic.rounded)

    @cached_property
    def stability(self) -> Stability:
        return self.stability_of(self.spec.nominal)

    @cached_property
    def uncertain(self) -> ClosedLoop:
        """The closed loop with its unknowns still in it."""
        try:
            return close(self.spec.layout.diagram) if self.spec.layout.diagram.unknowns else self.spec.nominal
        except EquationError as error:
            raise located(error, self.spec.layout) from None

    def instability(self) -> str:
        """Why the nominal loop is not known to be stable."""
        found, what = self.stability, "plant" if "plant" in self.spec.layout.paths else "nominal closed loop"
        if not found.unstable:
            near = wording.poles(_upper(found))
            return f"The {what} has a pole near {near}, too close to the imaginary axis to tell its side."
        count = "a pole" if found.least == 1 else f"{found.least} poles"
        text = f"The {what} is unstable: it has {count} at {wording.poles(found.poles[: found.least])}."
        return text + self._cancellation()

    def _cancellation(self) -> str:
        """Name the model whose unstable pole the feedback leaves where it was."""
        loop = self.spec.nominal
        if "plant" in self.spec.layout.paths or loop.form.proper.order > 60:
            return ""
        closed = set(roots.factors(roots.unstable_part(characteristic_polynomial(loop.form.proper.A))))
        for equation, model in loop.models.items():
            if closed & set(roots.factors(characteristic_polynomial(determined(model.system).proper.A))):
                owner = f"the {equation.label}" if self.spec.layout.paths else f"'{equation.label}'"
                return f" Feedback does not move this pole of {owner}: it is cancelled, hidden or outside the loop."
        return ""

    def notes(self) -> tuple[str, ...]:
        """What the user should know about how the spec was read."""
        spec, notes = self.spec, list(self.spec.layout.notes)
        for equation, lost in unstable_cancellations(spec.nominal).items():
            notes.append(
                f"In '{equation}' the pole at {wording.poles(lost)} cancels and is left out: an expression means "
                "its minimal realisation. If the mode is real, give the model in state space."
            )
        for unknown in sorted(spec.declared, key=lambda unknown: unknown.position):
            if isinstance(unknown, Parameter) and unknown.centre != unknown.nominal:
                notes.append(
                    f"The nominal value of '{unknown.name}' ends its range, so margins count from the midpoint."
                )
        return tuple(notes)

    def closed_loop(self) -> Any:
        """The nominal loop as a python-control system, with the spec's signal names."""
        diagram = self.spec.layout.diagram
        inputs = diagram.channels(*diagram.inputs)
        outputs = diagram.channels(*(name for name in self.spec.layout.signals if name not in diagram.inputs))
        form = determined(self.spec.nominal.path(Path(inputs, outputs)))
        if form.excess:
            raise ValueError(
                "The closed loop has an ideal derivative, so it has no state-space form. Filter the derivative."
            )
        names = (
            [name if diagram.sizes[name] == 1 else f"{name}[{k}]" for name, k in side] for side in (inputs, outputs)
        )
        return to_control(rounded(form.proper), *names)


def _upper(found: Stability) -> list[complex]:
    return [complex(found.poles[0].real, abs(found.poles[0].imag))]


def unstable_cancellations(loop: ClosedLoop) -> dict[str, list[complex]]:
    """For each model that has any, the poles on or right of the axis that its minimal realisation dropped."""
    lost: dict[str, list[complex]] = {}
    for equation, model in loop.models.items():
        for factor in sorted(model.cancelled):
            for root in roots.factor_roots(factor):
                if not root.stable:
                    lost.setdefault(equation.label, []).append(root.value)
    return lost
