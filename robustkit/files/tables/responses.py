"""A measured frequency response from columns of numbers. Units come from headings or keys, never from the values."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from robustkit.errors import ModelError
from robustkit.files import units
from robustkit.files.contents import ROLES, FrequencyData, Request, Stored
from robustkit.files.frequencies import rising
from robustkit.files.tables.cells import number_in
from robustkit.files.tables.columns import Column
from robustkit.files.tables.headings import MAGNITUDE_UNITS, PHASE_UNITS, Heading, heading
from robustkit.files.tables.number_formats import Shown
from robustkit.files.text import LISTED, TextError, listed
from robustkit.files.values import Array

NAME_THE_COLUMNS = (
    "name the columns and their units, as in "
    "'frequency: 1, frequency_unit: Hz, magnitude: 2, magnitude_unit: dB, phase: 3, phase_unit: deg'"
)
UNITS = {"frequency": tuple(units.FREQUENCIES), "magnitude": MAGNITUDE_UNITS, "phase": PHASE_UNITS}
_SHAPES = (("response",), ("real", "imaginary"), ("magnitude", "phase"), ("magnitude",))
_MAX_COLUMNS = 1000
_SAMPLE = 20  # cells that are looked at to tell a complex column
_VERY_TALL = 20  # rows to a column, from which a first column need not be in order to look like frequencies
_MONOTONE = 0.9  # share of its steps that must go one way


@dataclass(frozen=True, eq=False)
class _Named:
    column: Column
    heading: Heading
    number: int

    @property
    def name(self) -> str:
        return f"'{self.column.title}'" if self.column.title else f"column {self.number}"


def require_no_sweep(matrix: Array, request: Request) -> None:
    """A response with no header would pass for a tall matrix of gains."""
    steps = np.sign(np.diff(np.sort(matrix[:, 0]) if len(matrix) > _VERY_TALL * matrix.shape[1] else matrix[:, 0]))
    tall = len(matrix) >= max(5, matrix.shape[1] + 2) and matrix.shape[1] > 1
    if tall and not request.matrix and matrix[:, 0].min() >= 0 and abs(steps.sum()) > _MONOTONE * len(steps):
        raise ModelError(
            f"its first column looks like frequencies. If so, {NAME_THE_COLUMNS}. If not, add 'matrix: true'."
        )


def stored_response(columns: Sequence[Column], request: Request, called: str = "line") -> Stored:
    if len(columns) > _MAX_COLUMNS:
        raise ModelError(f"it has more than {_MAX_COLUMNS} columns. Give each frequency a row, not a column.")
    named = [_Named(column, _heading(column), number) for number, column in enumerate(columns, 1)]
    chosen = _chosen(named, request)
    unit = {role: _unit(role, chosen[role], request) for role in UNITS if role in chosen}
    for role in UNITS:
        if role not in chosen and getattr(request, f"{role}_unit"):
            raise ModelError(f"no {role} column is read, so '{role}_unit' has no meaning. Remove it, or add '{role}'.")
    scales = {role: _scales(chosen[role], name) for role, name in unit.items()}
    read = {
        role: _numbers(role, each, chosen["frequency"], called) * scales.get(role, 1) for role, each in chosen.items()
    }
    lines = chosen["frequency"].column.lines
    if unit.get("magnitude") == "ratio" and read["magnitude"].min() < 0:
        line = lines[int(np.argmax(read["magnitude"] < 0))]
        raise ModelError(f"{called} {line}: a magnitude is negative, which a ratio cannot be. Is its unit dB?")
    order = rising(read["frequency"], lambda k: f"{called} {lines[k]}")
    with np.errstate(over="ignore", invalid="ignore"):
        frequencies, values = read["frequency"] * units.radians_per_second(unit["frequency"]), _values(read, unit)
    if not (finite := np.isfinite(values) & np.isfinite(frequencies)).all():
        raise ModelError(f"{called} {lines[int(np.argmin(finite))]}: a value is too large to hold. Check its unit.")
    has_phase = set(chosen) != {"frequency", "magnitude"}
    parts = [f"{role} from {each.name}{f' in {unit[role]}' if role in unit else ''}" for role, each in chosen.items()]
    low, high = read["frequency"][order[[0, -1]]]
    return Stored(
        FrequencyData(frequencies[order], values[order, None, None].astype(complex), has_phase),
        f"a response at {len(order)} frequencies from {low:.6g} to {high:.6g} {unit['frequency']}",
        (f"It takes the {', '.join(parts)}.", *([] if has_phase else ["It has no phase."])),
    )


def _heading(column: Column) -> Heading:
    found, first = heading(column.title), column.cells[0]
    cells = [number_in(cell) or 0 for cell in column.cells[:_SAMPLE]] if isinstance(first, str) else column.cells
    return Heading("response", None, found.trace) if column.title and np.imag(np.array(cells)).any() else found


def _values(read: dict[str, Array], unit: dict[str, str]) -> Array:
    if "response" in read:
        return read["response"]
    if "real" in read:
        return read["real"] + 1j * read["imaginary"]
    values = 10 ** (read["magnitude"] / 20) if unit["magnitude"] == "dB" else read["magnitude"]
    if "phase" in read:
        values = values * np.exp(1j * (np.radians(read["phase"]) if unit["phase"] == "deg" else read["phase"]))
    return values


def _numbers(role: str, each: _Named, frequency: _Named, called: str) -> Array:
    values = each.column.numbers(called)
    if len(values) != len(frequency.column.cells):
        raise ModelError(f"{each.name} and {frequency.name} differ in length. Give one value for each frequency.")
    if role == "response" and not np.iscomplexobj(values):
        raise ModelError(f"{each.name} holds no complex numbers. Name it under 'magnitude' or 'real' instead.")
    if role != "response" and values.imag.any():
        raise ModelError(f"{each.name} holds complex numbers. Name it under 'response' instead of '{role}'.")
    return values if role == "response" else values.real


def _unit(role: str, each: _Named, request: Request) -> str:
    given: str | None = getattr(request, f"{role}_unit")
    stated = each.heading.unit
    if given and stated and given != stated and units.FREQUENCIES.get(given, 0) != units.FREQUENCIES.get(stated):
        raise ModelError(f"{each.name} is in {stated}, but the spec says {given}. Remove '{role}_unit'.")
    if unit := stated or given:
        return unit
    choices = ("Hz", "rad/s") if role == "frequency" else UNITS[role]
    mend = " or ".join(f"'{role}_unit: {choice}'" for choice in choices)
    raise ModelError(f"the unit of {each.name} is not stated, or not clear. Add {mend}.")


def _scales(each: _Named, unit: str) -> Array:
    """For each cell, the factor from the number that it stores to the quantity that it shows, in `unit`.

    A format may show a stored 2500 as 2.5 kHz. That is 2.5 in a column of kHz, and 2500 in one of Hz.
    """
    scales = np.ones(len(each.column.cells))
    for k, shown in each.column.shown.items():
        if _meaning(shown.unit) == _meaning(unit):
            scales[k] = 10.0**shown.exponent
        elif shown.unit != "%" and not _stores(shown, unit):
            seen = shown.unit or f"{shown.text.strip()} for a stored {each.column.cells[k]}"
            line = each.column.lines[k]
            raise TextError(line, f"{each.name} is read in {unit}, but its cell shows {seen}. Make them agree.")
    return scales


def _stores(shown: Shown, unit: str) -> bool:
    """Whether the format only converts a frequency in `unit` to the one that it shows."""
    if not {shown.unit, unit} <= set(units.FREQUENCIES):
        return False
    return math.isclose(10.0**shown.exponent * units.radians_per_second(shown.unit), units.radians_per_second(unit))


def _meaning(unit: str) -> object:
    """The same for all names of one unit."""
    return units.FREQUENCIES.get(unit) or ("deg" if unit in units.DEGREES else "rad" if unit in units.RADIANS else unit)


def _listed(named: Sequence[_Named]) -> str:
    return listed([each.name for each in named])


def _picked(role: str, word: str, named: Sequence[_Named]) -> _Named:
    matches = [each for each in named if each.column.title == word] or [
        each for each in named if word.lower() in (each.column.title.lower(), str(each.number))
    ]
    if len(matches) != 1:
        mend = f"For a unit, write '{role}_unit'" if word in UNITS.get(role, ()) else "Give a heading or a number"
        raise ModelError(f"'{role}: {word}' names {len(matches) or 'no'} columns of {_listed(named)}. {mend}.")
    found = matches[0].heading
    if found.misleading or (found.role not in (role, None) and (found.unit or found.role in ("real", "imaginary"))):
        raise ModelError(
            f"by its heading, {matches[0].name} is not the plain {role} of a response. "
            "Name another column, or convert this one and correct its heading."
        )
    return matches[0] if found.role == role else _Named(matches[0].column, Heading(role), matches[0].number)


def _chosen(named: Sequence[_Named], request: Request) -> dict[str, _Named]:
    """The column for each role. Keys name either all the columns of the values, or none."""
    picked = {role: _picked(role, word, named) for role in ROLES if (word := getattr(request, role)) is not None}
    if len({each.number for each in picked.values()}) < len(picked):
        raise ModelError("two keys name the same column. Give each its own.")
    frequency = picked.pop("frequency", None)
    free = [each for each in named if each.number not in [k.number for k in (*picked.values(), frequency) if k]]
    if picked and request.trace:
        raise ModelError("'trace' has no meaning beside keys that name the columns. Remove it.")
    if picked and tuple(picked) not in _SHAPES:
        raise ModelError("name 'magnitude' and 'phase', 'magnitude' alone, 'real' and 'imaginary', or 'response'.")
    parts = picked or _parts(_trace([each for each in free if each.heading.role not in (None, "frequency")], request))
    sweeps = [frequency] if frequency else [each for each in free if each.heading.role == "frequency"]
    if not parts or not sweeps:
        shown = f"its columns are {_listed(named)}" if named and named[0].column.title else "it has no header"
        raise ModelError(f"{shown}, so it is unclear which is which. To read a response, {NAME_THE_COLUMNS}.")
    trace = next(iter(parts.values())).heading.trace
    return {"frequency": _one("frequency", [each for each in sweeps if each.heading.trace == trace] or sweeps), **parts}


def _trace(named: list[_Named], request: Request) -> list[_Named]:
    """The columns of one trace. Analysers also show one response as a trace of magnitude and a trace of phase."""
    traces = list(dict.fromkeys(each.heading.trace for each in named))
    if request.trace is None:
        stems = {re.sub("[0-9]", "", trace) for trace in traces}
        alike = len(stems) == 1 or all(len(stem) <= 1 for stem in stems)
        roles = tuple(sorted((each.heading.role or "" for each in named), key=ROLES.index))
        if len(traces) <= 1 or (alike and roles in _SHAPES):
            return named
        matches = []
    else:
        matches = [trace for trace in traces if _squeezed(trace) == _squeezed(request.trace)]
        matches = matches or [trace for trace in traces if re.findall("[0-9]+", trace) == [request.trace]]
    if len(matches) != 1:
        cause = f"it has no trace '{request.trace}'" if request.trace else f"it holds {len(traces)} traces"
        choices = [f"'trace: {trace}'" for trace in traces[:LISTED] if trace]
        mend = f"Write {' or '.join(choices)}, or" if choices else "Remove 'trace', or"
        raise ModelError(f"{cause}. {mend} pick among {_listed(named)} with 'magnitude' and 'phase'.")
    return [each for each in named if each.heading.trace == matches[0]]


def _squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def _parts(named: Sequence[_Named]) -> dict[str, _Named]:
    by_role = {role: [each for each in named if each.heading.role == role] for role in ROLES}
    shape = next((shape for shape in _SHAPES if all(by_role[role] for role in shape)), ())
    return {role: _one(role, by_role[role]) for role in shape}


def _one(role: str, named: Sequence[_Named]) -> _Named:
    if len(named) > 1:
        also = "" if role == "frequency" else ", and name the response's other columns too"
        raise ModelError(f"the {role} may be any of {_listed(named)}. Choose, as in '{role}: {named[0].number}'{also}.")
    return named[0]
