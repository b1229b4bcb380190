"""A row's allowance for a model that was solved in floating point."""

import math
from dataclasses import replace

import numpy as np

from robustkit.analysis.frequency.weighting import WeightedPaths
from robustkit.checks.core.result import Judgement
from robustkit.checks.core.row import Row
from robustkit.checks.core.sides import sides_of
from robustkit.model.exact.matrices import to_floats
from robustkit.model.floating.inexactness import Inexactness
from robustkit.model.floating.rounding import rounded
from robustkit.model.formula.delays import pade
from robustkit.model.formula.tree import Delay, Formula
from robustkit.model.formula.unknowns import Unknown
from robustkit.uncertain.explorer import at_generic_point
from robustkit.uncertain.loop_under_test import LoopUnderTest
from robustkit.uncertain.target import Target

_COUNTS = ("nominal_stability", "probability")  # whose values rest on verdicts, which have had their allowance
_NO_DIGIT = 0.1  # an allowance from which on its own first-order estimate means nothing
_LIFT = 1e3  # of a map, over its least gain lower in the roll-off
_BESIDE = 1e-9  # keeps a frequency off a pole on the axis
_NEAR = 1.001  # a resonance this far outside a band still reaches into it
_TOO_ROUGH = (
    "The descriptor model is solved in floating point, which leaves no correct digit here: at a nearly undamped "
    "resonance, or deep in its roll-off. Narrow the band, or reduce the model yourself."
)
_NEARER = "The limit lies within what the rounding of the descriptor model leaves open."
_REDUCE = "To check this limit, reduce the model yourself."
_CONDENSED = "It is at least {:.4g}. Beyond that, the poles of a condensed descriptor model are not those of the file."


def widened(found: Judgement, row: Row) -> Judgement:
    """With both ends moved out by the allowance. Poles count only where condensing has left them as they were."""
    inexactness = row.subject.uncertain.inexactness
    if inexactness is None or found.check in _COUNTS:
        return found
    allowance, message = _allowance(inexactness, found, row), found.message
    if not allowance < _NO_DIGIT and (_is_open_loop(row) or row.subject.stability.stable):
        return row.unknown(_TOO_ROUGH)
    factor = 1 + min(allowance, _NO_DIGIT)
    lower, upper = (end * factor ** math.copysign(1, side * end) for side, end in ((-1, found.lower), (1, found.upper)))
    reach = {"decay_rate": inexactness.decay, "damping": inexactness.damping}.get(found.check, math.inf)
    if is_condensed := upper > reach and row.subject.stability.stable:
        lower, upper = min(lower, reach), 1.0 if found.check == "damping" else math.inf
        message = _CONDENSED.format(lower)
    own = sides_of(row).get(found._extreme, row).limits if found._extreme else row.limits
    other = found._other_side and widened(found._other_side, row)
    changed = own.judge(lower, upper) != own.judge(found.lower, found.upper)
    changed |= found.verdict == "pass" and other is not None and other.verdict != "pass"
    if changed:
        message += f" {_REDUCE if is_condensed else _NEARER}"
    return replace(
        found,
        lower=lower,
        upper=upper,
        verdict="inconclusive" if changed else found.verdict,
        slack=own.slack(lower, upper),
        tolerated=found.tolerated and found.tolerated / factor,
        message=message,
        _other_side=other,
    )


def _has_data(row: Row) -> bool:
    return row.subject.measured or any(each.measurements for each in row.target.formulas)


def _is_open_loop(row: Row) -> bool:
    return row.requirement.target is not None and not row.requirement.target.closed


def _allowance(inexactness: Inexactness, found: Judgement, row: Row) -> float:
    """The model's own, or more at a sharp resonance that the row sees, or where its frequency is deep in the roll-off.

    Feedback moves the model's poles. They stay as they are in an open-loop map and in a weight.
    """
    subject, target = row.subject, row.requirement.target
    poles = [] if _is_open_loop(row) or subject.measured else subject.poles_in_s()
    if target and any(each.dynamic for each in target.formulas):
        poles += inexactness.resonances
    low, high = target.band if target and not subject.timebase.discrete else (0, math.inf)
    ringing = (pole for pole in poles if abs(pole.real) < pole.imag and low / _NEAR <= pole.imag <= high * _NEAR)
    allowances = [inexactness.allowance, *map(inexactness.at_a_resonance, ringing)]
    # An uncertain gain or block may lift the roll-off where the nominal values do not.
    for member in [subject, *([at_generic_point(subject)] if row.covers == "set" else [])]:
        allowances += [] if _is_open_loop(row) else [member.felt_error[1]]
        if target and inexactness.rolled_off and not _has_data(row) and (not target.closed or member.stability.stable):
            allowances.append(
                _in_the_map(inexactness, target, member, found.upper if found.upper < math.inf else found.lower)
            )
    if found.frequency is not None and found.frequency < math.inf:
        allowances.append(inexactness.in_the_roll_off(found.frequency))
    return float(np.max(allowances))  # which keeps a NaN


def _in_the_map(inexactness: Inexactness, target: Target, member: LoopUnderTest, value: float) -> float:
    """The error that the roll-off leaves in the row's weighted map, beside the row's value.

    A map that is flat there, as S is, does not depend on the model. One that falls and is lifted again may.
    """
    timebase = member.timebase
    delays = {u for each in target.formulas for u in member.known(each).unknowns if isinstance(u, Delay)}
    values: dict[Unknown, Formula] = {u: pade(u.duration, 2) for u in delays}
    known = (
        target.system.changed(member.known) if isinstance(target.system, WeightedPaths) else member.known(target.system)
    )
    loop = member.on_axis(member.without_delays) if target.closed else member.loop
    form = replace(target, system=known).on(loop, values, timebase).form
    system = rounded(form.proper)
    peaks = system.poles.imag + _BESIDE * np.abs(system.poles)
    places = np.r_[list(map(timebase.warped, inexactness.landmarks())), peaks]
    places = np.unique(np.clip(places[(places > 0) & np.isfinite(places)], *target.band))
    errors = np.array([inexactness.in_the_roll_off(timebase.unwarped(each)) for each in places])
    responses = system.response(places)
    for power, term in enumerate(form.excess, 1):
        responses += (1j * places[:, None, None]) ** power * to_floats(term)
    gains = np.abs(responses).max(axis=(1, 2))
    if target.closed and loop.diagram.looped:
        rolled = np.minimum.accumulate(np.where(errors > 0, gains, np.inf))
        errors[gains <= _LIFT * rolled] = 0
    return float((errors * gains).max(initial=0)) / value if 0 < value < math.inf else 0.0
