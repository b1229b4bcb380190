"""Checks on the nominal loop: its stability, and the gains and norms of its maps."""

import math
from dataclasses import replace
from functools import partial

from robustkit.analysis.gain import Gain, least_gain, peak_gain
from robustkit.analysis.h2 import h2_norm
from robustkit.checks import wording
from robustkit.checks.certificates import gain_certificates
from robustkit.checks.limits import Limits
from robustkit.checks.requirement import Requirement, Row, Task
from robustkit.checks.result import Result
from robustkit.checks.targets import Target, plain_target, read_target
from robustkit.model.statespace import ALL_FREQUENCIES
from robustkit.mu.problem import Goal
from robustkit.spec.loop import MAP_ALIASES

_GANG = ("S", "T", "PS", "CS")
GAIN_TOLERANCE = 1e-6  # a narrow bracket on a plain gain costs no more than a wide one


def nominal_stability(requirement: Requirement) -> list[Task]:
    row = requirement.row(default_max=0, dimension="number")

    def run(_: Goal) -> Result:
        found = row.subject.stability
        if not found.stable:
            return row.result(found.least, found.most, row.subject.instability())
        slowest = [complex(pole.real, abs(pole.imag)) for pole in found.poles[:1]]
        return row.result(
            0,
            0,
            f"Stable, with the rightmost pole at {wording.poles(slowest)}." if slowest else "Stable: it has no states.",
        )

    return [Task(row, run)]


def nominal_performance(requirement: Requirement) -> list[Task]:
    row = requirement.row(default_max=1)
    return [Task(row, partial(_peak, row, read_target(requirement)))]


def gang_of_four(requirement: Requirement) -> list[Task]:
    paths, fields = requirement.subject.spec.layout.paths, requirement.fields
    if "S" not in paths:
        raise requirement.node.error("gang_of_four needs a plant and a controller. Use nominal_performance instead.")
    if "min" in fields or "max" not in fields or not fields["max"].value or not isinstance(fields["max"].value, dict):
        raise fields.get("min", fields.get("max", requirement.node)).error(
            "give upper limits by map, as in 'max: {S: 2, T: 1.25}'."
        )
    limits: dict[str, float] = {}
    for key, node in fields["max"].fields((*_GANG, *MAP_ALIASES)).items():
        if (name := MAP_ALIASES.get(key, key)) in limits:
            raise node.key_error(f"{fields['max'].label} limits {name} twice. Remove one.")
        limits[name] = requirement.limit(node)
    rows = {name: requirement.named_row(f"{requirement.id}.{name}", Limits(max=limits.get(name))) for name in _GANG}
    return [Task(row, partial(_peak, row, plain_target(name, paths[name]))) for name, row in rows.items()]


def loop_gain(requirement: Requirement) -> list[Task]:
    row, target = requirement.row(), read_target(requirement, default="L", open_loop=True)

    def run(goal: Goal) -> Result:
        sides = []
        if row.limits.min is not None:
            sides.append(_least(replace(row, limits=Limits(min=row.limits.min)), target, goal))
        if row.limits.max is not None:
            sides.append(_peak(replace(row, limits=Limits(max=row.limits.max)), target, goal, response_only=True))
        worse = min(sides, key=lambda side: (("fail", "inconclusive", "pass").index(side.verdict), side.slack or 0))
        messages = dict.fromkeys(side.message for side in sorted(sides, key=lambda side: side is not worse))
        proofs = sum((side._certificates for side in sides), ())
        return replace(worse, min=row.limits.min, max=row.limits.max, message=" ".join(messages), _certificates=proofs)

    return [Task(row, run)]


def h2(requirement: Requirement) -> list[Task]:
    row, target = requirement.row(), read_target(requirement)

    def run(_: Goal) -> Result:
        if target.closed and (early := row.unless_stable()):
            return early
        weighted = target.at({}).on(row.subject.spec.nominal)
        if poles := target.unbounded_poles(weighted):
            return row.result(math.inf, math.inf, unbounded(target, poles))
        lower, upper = h2_norm(weighted.form)
        if lower == math.inf:
            return row.result(
                lower,
                upper,
                f"The H2 norm of {target.name} is infinite: it does not roll off.",
            )
        value = wording.bracket(lower, upper, row.limits)
        return row.result(
            lower, upper, f"The H2 norm of {target.name} is {value}{wording.against(row.limits, lower, upper)}."
        )

    return [Task(row, run)]


def unbounded(target: Target, poles: list[complex]) -> str:
    cause = "the loop does not cancel the weight's pole" if target.closed else "it has a pole"
    return f"The gain of {target.name} is infinite: {cause} at {wording.poles(poles)}."


def _gain_goal(row: Row, goal: Goal) -> Goal:
    return replace(row.goal(goal), tolerance=min(row.tolerance, GAIN_TOLERANCE))


def _peak(row: Row, target: Target, goal: Goal, response_only: bool = False) -> Result:
    if target.closed and (early := row.unless_stable()):
        return early
    weighted = target.at({}).on(row.subject.spec.nominal)
    poles = target.unbounded_poles(weighted)
    if poles := [pole for pole in poles if pole.real == 0 or not response_only]:
        frequency = abs(poles[0].imag) if poles[0].real == 0 else None
        return row.result(math.inf, math.inf, unbounded(target, poles), frequency=frequency)
    return _gain_result(row, target, "peak", peak_gain(weighted.form, target.band, _gain_goal(row, goal)))


def _least(row: Row, target: Target, goal: Goal) -> Result:
    if target.closed and (early := row.unless_stable()):
        return early
    form = target.at({}).on(row.subject.spec.nominal).form
    return _gain_result(row, target, "least", least_gain(form, target.band, _gain_goal(row, goal)))


def _gain_result(row: Row, target: Target, which: str, gain: Gain) -> Result:
    band = "" if target.band == ALL_FREQUENCIES else " on the band"
    value = wording.bracket(gain.lower, gain.upper, row.limits)
    message = f"The {which} gain of {target.name}{band} is {value}{wording.at(gain.frequency)}"
    message += f"{wording.against(row.limits, gain.lower, gain.upper)}."
    if not target.closed and "S" in row.subject.spec.layout.paths and row.subject.stability.unstable:
        message += " This is about the open loop alone; the closed loop is unstable."
    certificates = gain_certificates(gain, target.band)
    return row.result(gain.lower, gain.upper, message, frequency=gain.frequency, _certificates=certificates)
