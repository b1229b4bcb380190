"""What a spec asks of a file, and what the file turns out to hold."""

from dataclasses import dataclass, fields
from fractions import Fraction

from robustkit.errors import ModelError
from robustkit.files.values import Array

ROLES = ("frequency", "magnitude", "phase", "real", "imaginary", "response")
RESPONSE_KEYS = (*ROLES, "trace", "frequency_unit", "magnitude_unit", "phase_unit")


@dataclass(frozen=True)
class Request:
    """The keys beside `file`. Each of ROLES names a column, by its heading or its number."""

    variable: str | tuple[tuple[str, str], ...] | None = None  # one, or one for each part of a model
    discrete: bool | None = None
    time_unit: str | None = None
    sheet: str | None = None
    matrix: bool | None = None
    trace: str | None = None
    frequency: str | None = None
    magnitude: str | None = None
    phase: str | None = None
    real: str | None = None
    imaginary: str | None = None
    response: str | None = None
    frequency_unit: str | None = None
    magnitude_unit: str | None = None
    phase_unit: str | None = None

    @property
    def given(self) -> list[str]:
        return [field.name for field in fields(self) if getattr(self, field.name) is not None]

    @property
    def wants_response(self) -> bool:
        return any(key in RESPONSE_KEYS for key in self.given)

    def allow(self, what: str, *keys: str) -> None:
        """Refuse a key that would have no effect."""
        for key in self.given:
            if key not in keys:
                raise ModelError(f"the key '{key}' has no meaning for {what}. Remove it.")


@dataclass(frozen=True, eq=False)
class StaticGain:
    matrix: Array


@dataclass(frozen=True, eq=False)
class Matrices:
    """E x' = A x + B u, y = C x + D u. The last outputs return to the last inputs through the internal delays."""

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array | None = None
    internal_delays: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Matrices whose entries are vectors of coefficients, highest power first."""

    numerators: Array
    denominators: Array


@dataclass(frozen=True, eq=False)
class ZerosPolesGain:
    """`zeros` and `poles` are matrices whose entries are complex vectors."""

    zeros: Array
    poles: Array
    gains: Array


@dataclass(frozen=True, eq=False)
class FrequencyData:
    frequencies: Array  # rad/s, rising
    values: Array  # of shape (frequencies, outputs, inputs)
    has_phase: bool = True


ModelData = StaticGain | Matrices | Polynomials | ZerosPolesGain | FrequencyData


@dataclass(frozen=True, eq=False)
class Delays:
    """In the model's unit of time, or in samples if it is discrete."""

    inputs: Array
    outputs: Array
    entries: Array


@dataclass(frozen=True, eq=False)
class Stored:
    """A model as its file has it."""

    form: ModelData
    summary: str  # such as "a 2 by 3 state-space model with 5 states"
    remarks: tuple[str, ...] = ()  # sentences
    sample_time: float | None = None  # seconds; 0 if continuous, -1 if discrete with none given, None if unsaid
    certain: bool = True  # whether the sample time belongs to the model, and is not just a variable beside it
    time_unit: Fraction = Fraction(1)  # seconds
    delays: Delays | None = None
