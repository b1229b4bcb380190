"""Brackets over the uncertainty set: the upper end from D and G scalings, the lower from a confirmed member."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from robustkit.analysis.poles.stability import stability
from robustkit.model.floating.rounding import rounding_error
from robustkit.model.formula.coordinates import StandIn
from robustkit.model.formula.kinds import elements
from robustkit.model.lft.realise import NotRational
from robustkit.model.lft.reduction import reduced
from robustkit.mu.peak.bracket import peak_mu
from robustkit.mu.peak.problem import MuProblem, Peak
from robustkit.numerics.arrays import ALL_FREQUENCIES
from robustkit.numerics.clock import out_of_time, was_cut_short
from robustkit.numerics.goal import Budget, Goal, quiet
from robustkit.numerics.limits import Limits, Verdict
from robustkit.uncertain.certificates import mu_certificates, poles_certificates
from robustkit.uncertain.counterexample import Example, by_trial, confirmed
from robustkit.uncertain.explorer import at_generic_point
from robustkit.uncertain.loop_under_test import LoopUnderTest
from robustkit.uncertain.mdelta import Aim, MDelta, without_dead_ends
from robustkit.uncertain.members import Point
from robustkit.uncertain.open_poles import member_at_a_pole
from robustkit.uncertain.rational_loop import Obstacle, RationalLoop, orders, rational
from robustkit.uncertain.stand_ins import in_stated_terms
from robustkit.uncertain.target import Target
from robustkit.uncertain.weighted_form import weighted_form

STABILITY = Limits(max=1, strict=True)
UNSETTLED = "robust stability could not be settled"
_MAX_ROUNDING_ERROR = 1e-5  # relative, of M. It is measured at a few frequencies only, so a large one proves nothing
_ERROR_FACTOR = 4  # the upper end is widened by this many times that error, for the frequencies in between
_NEGLIGIBLE_WIDENING = 1e-11  # far inside the allowance for a value at its limit, so it calls for no second proof
_NARROW_ENOUGH = 1.5  # times the tolerance: a gap that is not worth a higher order of approximation


@dataclass(frozen=True, eq=False)
class Bound:
    """`example` attains the lower end, and `certificates` prove the upper one."""

    lower: float
    upper: float
    frequency: float | None = None
    example: Example | None = None
    form: MDelta | None = None
    sensitivity: Mapping[str, float] = field(default_factory=dict)
    certificates: tuple[Mapping[str, Any], ...] = ()
    obstacle: str = ""  # why no upper bound could be had
    point: Point | None = None  # the example before it was made exact


def stability_bound(subject: LoopUnderTest, limits: Limits, goal: Goal) -> Bound:
    """Bracket the peak of mu(M(jω)) over all frequencies, for a loop that is nominally stable.

    Every member with ‖Δ‖ < 1 / upper is stable, by the small-mu theorem [PD93, FTD91]. The example has ‖Δ‖ = 1 / lower,
    and its loop, built exactly, is unstable or ill-posed. The upper end is infinite where nothing was proved.
    """
    return in_stated_terms(subject, (), _remembered_stability, limits, goal)


def _remembered_stability(subject: LoopUnderTest, limits: Limits, goal: Goal) -> Bound:
    """Several rows need it. Each gets what it would have computed itself."""
    if goal.verdict_only:
        goal = replace(goal, tolerance=Goal.tolerance)
    patience = 1.0 if goal.verdict_only else goal.patience.steps
    key = ("robust stability", limits, goal.tolerance, goal.solver, goal.verdict_only, goal.quick, patience)

    def computed() -> tuple[Bound, float]:
        own = replace(goal, patience=Budget(patience))
        return _stability_bound(subject, limits, own), own.patience.steps / patience

    bound, kept = subject.remembered(key, computed)
    goal.patience.steps *= kept
    return bound


def _stability_bound(subject: LoopUnderTest, limits: Limits, goal: Goal) -> Bound:
    def attempt(model: RationalLoop) -> Bound:
        form = MDelta(without_dead_ends(model.interior()), model.timing)
        if form.unknowns:
            return _bracket(subject, None, form, limits, goal)
        # No uncertainty moves a pole. But a delayed loop that the nominal values switch off has only been approximated.
        if form.system.repeats and not at_generic_point(subject).stability.stable:
            raise Obstacle("an uncertain term holds a delayed loop that is not stable")
        return Bound(0.0, 0.0, certificates=poles_certificates(subject))

    return _refined(subject, None, attempt, limits, goal, "mu")


def stability_verdict(subject: LoopUnderTest, goal: Goal) -> Bound:
    """Robust stability as a step towards something else: its verdict, a proved margin and a worst case."""
    return stability_bound(subject, STABILITY, replace(goal, verdict_only=True, progress=quiet))


def performance_bound(subject: LoopUnderTest, target: Target, limits: Limits, goal: Goal, aim: Aim) -> Bound:
    """Bracket robust performance on the target's band, with one more full block round its weighted map F.

    With the aim "mu", an upper end β says that σ_max(F) ≤ β wherever ‖Δ‖ < 1 / β: the main loop theorem [PD93]. With
    "gain" it says so for ‖Δ‖ ≤ 1, and with "margin" that σ_max(F) ≤ 1 wherever ‖Δ‖ < 1 / β. It shows stability too only
    for a closed-loop map on all frequencies.
    """
    bound_for = partial(_performance_bound, target, aim)
    return in_stated_terms(subject, target.formulas, bound_for, limits, goal, scales_the_set=aim != "gain")


def _performance_bound(target: Target, aim: Aim, subject: LoopUnderTest, limits: Limits, goal: Goal) -> Bound:
    def attempt(model: RationalLoop) -> Bound:
        form = weighted_form(subject, target, model)
        if aim == "gain" and not target.closed and (example := member_at_a_pole(subject, target, form, limits, goal)):
            return Bound(example.gain, math.inf, example=example, obstacle="a pole of the map reaches the band")
        bound = _bracket(subject, target, form, limits, goal, aim)
        if target.closed and target.band != ALL_FREQUENCIES and any(each.unknowns for each in target.formulas):
            return _with_stable_weights(subject, target, form, bound, limits, goal, aim)
        return bound

    return _refined(subject, target, attempt, limits, goal, aim)


def _with_stable_weights(
    subject: LoopUnderTest, target: Target, form: MDelta, bound: Bound, limits: Limits, goal: Goal, aim: Aim
) -> Bound:
    """A pole of an uncertain weight may cross the axis outside the band, and the gain is infinite from there on.

    So the uncertainty must also keep the weighted map stable: mu of its M, without the performance block, at all
    frequencies. The weights' poles that no uncertainty moves are not in that M.
    """
    inner = MDelta(
        without_dead_ends(reduced(form.system.without_signals(), form.system.repeats).arranged()), form.timing
    )
    if not inner.system.repeats:
        return bound
    level = math.inf
    if stability(inner.system.A).stable:
        inner = inner.balanced()
        levels = (1.0,) if aim == "gain" else limits.levels
        level = rounded_peak(inner, inner.problem(ALL_FREQUENCIES), replace(goal, limits=levels))[1]
    if level < 1 if aim == "gain" else level <= bound.upper:
        return bound
    example = by_trial(subject, target, form.unknowns, aim)
    if example and example.value(aim) > bound.lower:
        bound = Bound(example.value(aim), bound.upper, example=example, certificates=bound.certificates)
    if aim == "gain" or not bound.lower <= level < math.inf:
        return replace(bound, upper=math.inf, certificates=(), obstacle="a weight may be unstable for some member")
    return replace(bound, upper=level)


def stable_performance_bound(
    subject: LoopUnderTest, target: Target, limits: Limits, goal: Goal, aim: Aim
) -> tuple[Bound, Verdict | None]:
    """A bound for performance and stability together, and the verdict if stability makes it worse than the bracket's.

    A gain may equal its limit, but a member on the stability boundary is not stable. So robust stability is bounded
    by itself where the performance bound touches the limit, and where it leaves out a band or the closed loop.
    """
    bound, strict = performance_bound(subject, target, limits, goal, aim), replace(limits, strict=True)
    whole = target.closed and target.band == ALL_FREQUENCIES
    touches = limits.max is not None and bound.upper >= limits.max and limits.judge(bound.lower, math.inf) != "fail"
    if whole and not touches:
        return bound, None
    stable = stability_bound(subject, strict, goal)
    verdict = replace(strict, min=None).judge(stable.lower, stable.upper)
    shown = stable if stable.lower > bound.lower or (verdict == "fail" and touches) else bound
    both = replace(
        shown,
        upper=bound.upper if whole else max(bound.upper, stable.upper),
        certificates=bound.certificates + (stable.certificates if verdict == "pass" or not whole else ()),
        obstacle=bound.obstacle or ("" if whole else stable.obstacle),
    )
    judged = limits.judge(both.lower, both.upper)
    return both, None if verdict in ("pass", judged) or judged == "fail" else verdict


def _refined(
    subject: LoopUnderTest,
    target: Target | None,
    attempt: Callable[[RationalLoop], Bound],
    limits: Limits,
    goal: Goal,
    aim: Aim,
) -> Bound:
    """Raise the order of the delays' approximations until the bracket is good enough, or stops narrowing."""
    extra = target.formulas if target else ()
    best, tolerance = Bound(0.0, math.inf), goal.tolerance
    for order in orders(subject, extra):
        try:
            bound = attempt(rational(subject, order, extra))
        except (Obstacle, NotRational) as error:
            bound = Bound(0.0, math.inf, obstacle=str(error))
        gap = best.upper - best.lower
        proved = bound if bound.upper <= best.upper else best
        found = bound if bound.lower >= best.lower else best
        best = replace(found, upper=proved.upper, certificates=proved.certificates, obstacle=proved.obstacle)
        left, decided = best.upper - best.lower, limits.judge(best.lower, best.upper) != "inconclusive"
        narrow = goal.verdict_only or not left > _NARROW_ENOUGH * tolerance * best.lower
        # A third order for a hold repeats the parameters so often that only an open verdict is worth it.
        costly = subject.timebase.discrete and gap < math.inf
        if (decided and (narrow or costly)) or (gap < math.inf and left > (1 - tolerance) * gap) or out_of_time():
            break
    if best.upper < math.inf or best.example:
        return best
    unknowns = frozenset().union(subject.uncertain.diagram.uncertainties, *(formula.uncertainties for formula in extra))
    example = by_trial(subject, target, elements(unknowns), aim)
    return replace(best, lower=example.value(aim), example=example) if example else best


def rounded_peak(form: MDelta, problem: MuProblem, goal: Goal) -> tuple[Peak, float]:
    """The peak for M in floating point, and an upper bound that allows for how far that M is from the exact one.

    If that allowance alone carries the bound past a limit, the proof is made once more, for a level lower by twice the
    allowance.
    """
    for _ in range(2):
        peak = peak_mu(problem, goal, form.constant_scalings)
        if peak.upper == math.inf:
            return peak, math.inf
        critical = [each.frequency for each in peak.witnesses[-1:]]
        units = np.ones((len(form.M.D), 1))
        units[problem.structure.z_slices[-1]] = peak.upper if problem.seeks_gain and form.has_performance else 1
        error = rounding_error(form.system.opened(), form.M, critical, problem.band, units)
        if not error < _MAX_ROUNDING_ERROR:
            return peak, math.inf
        upper = math.nextafter(peak.upper * (1 + _ERROR_FACTOR * error), math.inf)  # 1 / level was a float too
        room = 1 + 2 * _ERROR_FACTOR * error
        if not any(
            peak.lower * room < limit and peak.upper <= limit < upper * (1 - _NEGLIGIBLE_WIDENING)
            for limit in goal.limits
        ):
            break
        goal = replace(goal, limits=tuple(limit / room for limit in goal.limits))
    return peak, upper


def _bracket(
    subject: LoopUnderTest, target: Target | None, form: MDelta, limits: Limits, goal: Goal, aim: Aim = "mu"
) -> Bound:
    """The bracket for one M. Its upper end is dropped if the confirmed example contradicts it."""
    band = target.band if target else ALL_FREQUENCIES
    balanced = form.balanced(band)
    peak, upper = rounded_peak(balanced, balanced.problem(band, aim), replace(goal, limits=limits.levels))
    example = confirmed(subject, target, form, peak.witnesses, limits, goal.tolerance, aim)
    lower = example.value(aim) if example else 0.0
    best = peak.witnesses[-1] if peak.witnesses else None
    sensitivity = dict(
        zip((unknown.name for unknown in form.unknowns), best.sensitivity if best and example else (), strict=False)
    )
    bound = Bound(
        lower, math.inf, subject.timebase.unwarped(best.frequency) if best else None, example, form, sensitivity
    )
    bound = replace(bound, point=dict(zip(form.unknowns, best.blocks, strict=False)) if best else None)
    if peak.upper == math.inf and goal.verdict_only and limits.judge(lower, math.inf) != "inconclusive":
        return replace(bound, obstacle="the verdict needs none")
    if peak.upper == math.inf and was_cut_short():
        return replace(bound, obstacle="the time limit came first")
    if peak.upper == math.inf:
        return replace(bound, obstacle="no scalings were found that cover every frequency")
    # The size of a stand-in is not that of its parameter, so `in_stated_terms` compares the ends in its place.
    same_sizes = aim == "gain" or not any(isinstance(each, StandIn) for each in form.unknowns)
    if upper == math.inf or (lower > upper and same_sizes):
        return replace(bound, obstacle="the model is too ill-conditioned for floating point")
    return replace(bound, upper=upper, certificates=mu_certificates(peak, form.has_performance, form.records()))
