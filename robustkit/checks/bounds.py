"""Brackets over the uncertainty set: the upper end from a cover, the lower end from a confirmed example."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from robustkit.checks.certificates import mu_certificates
from robustkit.checks.counterexample import Example, confirmed, near_centre
from robustkit.checks.limits import Limits
from robustkit.checks.mdelta import MDelta, without_dead_ends
from robustkit.checks.subject import Subject
from robustkit.checks.targets import Target
from robustkit.model.rounding import rounded, rounding_error
from robustkit.model.statespace import ALL_FREQUENCIES
from robustkit.model.weighting import with_poles_moved
from robustkit.mu.peak import peak_mu
from robustkit.mu.problem import Goal, Problem

STABILITY = Limits(max=1, strict=True)
_MAX_ROUNDING_ERROR = 1e-5


@dataclass(frozen=True, eq=False)
class Bound:
    lower: float
    upper: float
    frequency: float | None = None
    example: Example | None = None
    form: MDelta | None = None
    sensitivity: Mapping[str, float] = field(default_factory=dict)
    certificates: tuple[Mapping[str, Any], ...] = ()
    obstacle: str = ""  # why no upper bound could be had


def stability_bound(subject: Subject, limits: Limits, goal: Goal) -> Bound:
    """The peak of mu for the loop, whose nominal form is stable."""
    key = ("robust stability", limits, goal.tolerance, goal.solver)
    if key not in subject.shared:
        bound = obstructed(subject)
        if bound is None:
            form = MDelta(without_dead_ends(subject.uncertain.interior().proper))
            bound = _bracket(subject, None, form, limits, goal) if form.unknowns else Bound(0.0, 0.0)
        subject.shared[key] = bound
    known: Bound = subject.shared[key]
    return known


def obstructed(subject: Subject, target: Target | None = None, worst_case: bool = False) -> Bound | None:
    """The bound if the loop's M is not stable and proper, which every proof starts from."""
    loop = subject.uncertain
    if "centre" not in subject.shared:
        subject.shared["centre"] = subject.stability if loop is subject.spec.nominal else subject.stability_of(loop)
    if loop.interior().excess:
        obstacle = "M is improper: an uncertainty weight, or an uncertain term, is not rolled off by the loop"
    elif not subject.shared["centre"].stable:
        obstacle = "M is unstable: a weight or an uncertain term has a pole that the nominal loop lacks"
    else:
        return None
    return _without_proof(subject, target, obstacle, worst_case)


def _without_proof(subject: Subject, target: Target | None, obstacle: str, worst_case: bool) -> Bound:
    unknowns = subject.spec.layout.diagram.unknowns | (target.system.unknowns if target else frozenset())
    example = near_centre(subject, target, sorted(unknowns, key=lambda unknown: unknown.position))
    return Bound(example.value(worst_case) if example else 0.0, math.inf, example=example, obstacle=obstacle)


def performance_bound(subject: Subject, target: Target, limits: Limits, goal: Goal, worst_case: bool) -> Bound:
    """The peak of mu with a performance block, or the worst-case gain, on the target's band alone."""
    if bound := obstructed(subject, target, worst_case):
        return bound
    weighted = target.on(subject.uncertain)
    if weighted.form.excess:
        return _without_proof(subject, target, "M is improper: a weight or a derivative is not rolled off", worst_case)
    if target.unbounded_poles(weighted) and target.closed:
        weighted = with_poles_moved(weighted, math.sqrt(math.prod(rounded(weighted.form.proper.opened()).span())))
    if target.unbounded_poles(weighted):
        return _without_proof(
            subject, target, "M has a pole on or right of the axis that the loop does not cancel", worst_case
        )
    return _bracket(subject, target, MDelta(weighted.form.proper), limits, goal, worst_case)


def _bracket(
    subject: Subject, target: Target | None, form: MDelta, limits: Limits, goal: Goal, worst_case: bool = False
) -> Bound:
    held = tuple(range(len(form.unknowns))) if worst_case else ()
    problem = Problem(form.M, form.structure, target.band if target else ALL_FREQUENCIES, held)
    peak = peak_mu(problem, replace(goal, limits=limits.levels), form.time_varying)
    example = confirmed(subject, target, form, peak.witnesses, limits, goal.tolerance, worst_case)
    lower = example.value(worst_case) if example else 0.0
    best = peak.witnesses[-1] if peak.witnesses else None
    sensitivity = dict(
        zip((unknown.name for unknown in form.unknowns), best.sensitivity if best and example else (), strict=False)
    )
    bound = Bound(lower, math.inf, best.frequency if best else None, example, form, sensitivity)
    if peak.upper == math.inf:
        return replace(bound, obstacle="no scalings were found that cover every frequency")
    error = rounding_error(form.system.opened(), form.M, [best.frequency] if best else [])
    upper = peak.upper * (1 + 4 * error)
    if not error < _MAX_ROUNDING_ERROR or lower > upper:
        return replace(bound, obstacle="the model is too ill-conditioned for floating point")
    return replace(bound, upper=upper, certificates=mu_certificates(peak))
