"""A loop with functions of its parameters: the rational loop that stands for it, and what a bound on that one means.

A coordinate such as tan(angle / 2) is not proportional to its parameter. So the two sets are the same only at one share
of the stated uncertainty, which is moved to where the margin lies. Every figure is turned back into the spec's terms.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING

from robustkit.model.exact import matrices as exact
from robustkit.model.formula.coordinates import Residual
from robustkit.model.formula.enclosures import Undefined
from robustkit.model.formula.rational_forms import RationalForm, functions_in, rational_form
from robustkit.model.formula.rewriting import substituted
from robustkit.model.formula.tree import Formula
from robustkit.model.lft.diagram import EquationError
from robustkit.model.lft.realise import NotRational
from robustkit.numerics.bisection import bisect_level
from robustkit.numerics.goal import Goal
from robustkit.numerics.limits import Limits
from robustkit.uncertain.loop_under_test import LoopUnderTest

if TYPE_CHECKING:
    from robustkit.uncertain.bounds import Bound

_MOST_ROUNDS = 5  # each is a whole bound on mu
_MOST_RETREATS = 12  # from a share at which a function has no bound, each a tenth of the way
_BISECTIONS = 40
_LARGEST_SHARE = 1e6


@dataclass(frozen=True, eq=False)
class Surrogate:
    subject: LoopUnderTest
    extra: Sequence[Formula]
    form: RationalForm


def _models(subject: LoopUnderTest) -> list[Formula]:
    return [equation.model for equation in subject.uncertain.diagram.equations]


def surrogate(subject: LoopUnderTest, extra: Sequence[Formula] = ()) -> Surrogate | None:
    """The loop, and any formulas beside it, in the stand-ins for `subject.share`. None if they hold no function."""
    extra = tuple(each for each in extra if each.unknowns)

    def built() -> Surrogate | None:
        formulas = [*_models(subject), *extra]
        if not functions_in(formulas):
            return None
        try:
            form = rational_form(formulas, exact.number(subject.share))
            diagram = subject.uncertain.diagram.at(form.values)
        except (Undefined, EquationError) as error:
            raise NotRational(str(error).rstrip(".")) from None
        uncertain = replace(subject.uncertain, diagram=diagram, declared=diagram.uncertainties)
        return Surrogate(LoopUnderTest(uncertain), [substituted(each, form.values) for each in extra], form)

    return subject.remembered(("surrogate", extra), built)


def stated_share(subject: LoopUnderTest, size: float, extra: Sequence[Formula] = ()) -> float:
    """The share of the stated uncertainty that a proof for ‖Δ‖ ≤ `size` covers. It is at most `size`."""
    if not 0 < size < math.inf or (found := surrogate(subject, extra)) is None:
        return size

    def exceeds(share: float) -> bool:
        return not found.form.holds(exact.number(Fraction(share)), exact.number(Fraction(size)))

    if not exceeds(size):
        return size
    start = next((each for each in (subject.share, 0.0) if not exceeds(each)), None)
    return 0.0 if start is None else bisect_level(exceeds, start, size, steps=_BISECTIONS)[0]


def in_stated_terms(
    subject: LoopUnderTest,
    extra: Sequence[Formula],
    bound_for: Callable[[LoopUnderTest, Limits, Goal], "Bound"],
    limits: Limits,
    goal: Goal,
    scales_the_set: bool = True,
) -> "Bound":
    """`bound_for`, with an upper end that holds for the spec's own parameters. The lower end is always a true member's.

    The first round is exact at the limit, and gives the verdict. Each further one is exact near the margin.
    """
    if not functions_in([*_models(subject), *extra]):
        return bound_for(subject, limits, goal)
    if not scales_the_set:
        return _without_residuals(bound_for(subject, limits, goal))
    limit = limits.max if limits.max is not None else limits.min
    best, size = _round(
        subject, extra, 1 / limit if limit else 1.0, bound_for, limits, replace(goal, verdict_only=True)
    )
    tried: list[float] = []
    for _ in range(_MOST_ROUNDS):
        decided = limits.judge(best.lower, best.upper) != "inconclusive"
        if decided and (goal.verdict_only or not best.upper - best.lower > goal.tolerance * best.lower):
            break
        wanted = [1 / best.lower if best.lower else math.inf]
        if not tried or (0 < size < math.inf and abs(size / tried[-1] - 1) > goal.tolerance):
            wanted.append(size)
        fresh = (
            share
            for share in wanted
            if 0 < share < _LARGEST_SHARE and all(abs(share / old - 1) > goal.tolerance / 2 for old in tried)
        )
        if (share := next(fresh, None)) is None:
            break
        tried.append(share)
        bound, size = _round(subject, extra, share, bound_for, limits, goal)
        proved, found = bound if bound.upper <= best.upper else best, bound if bound.lower >= best.lower else best
        no_better = bound.upper >= best.upper * (1 - goal.tolerance) and bound.lower <= best.lower
        best = replace(found, upper=proved.upper, certificates=proved.certificates, obstacle=proved.obstacle)
        if no_better and len(tried) > 1:
            break
    if best.lower > best.upper:
        return replace(best, upper=math.inf, certificates=(), obstacle="a function has no value at some of the members")
    return _without_residuals(best)


def _round(
    subject: LoopUnderTest,
    extra: Sequence[Formula],
    share: float,
    bound_for: Callable[[LoopUnderTest, Limits, Goal], "Bound"],
    limits: Limits,
    goal: Goal,
) -> tuple["Bound", float]:
    """The bound with stand-ins that are exact at a share, or as near it as may be. And the size of Δ that it covers."""
    for _ in range(_MOST_RETREATS):
        scaled = subject if share == 1 else LoopUnderTest(subject.uncertain, subject.point, share=share)
        try:
            surrogate(scaled, extra)
            break
        except NotRational:
            share = _short(1 + (share - 1) * 0.7) if share > 1 else 1.0
    else:
        scaled = subject
    bound = bound_for(scaled, limits, replace(goal, progress=lambda *_: None) if share != 1 else goal)
    if not 0 < bound.upper < math.inf:
        return bound, math.inf if bound.upper == 0 else 0.0
    size = math.nextafter(1 / bound.upper, 0)
    if (covered := stated_share(scaled, size, extra)) == size:
        return bound, size
    if not covered:
        obstacle = "what was proved for a rational form of its functions holds for no share of the set"
        return replace(bound, upper=math.inf, certificates=(), obstacle=obstacle), size
    return replace(bound, upper=max(bound.upper, math.nextafter(1 / covered, math.inf))), size


def _short(share: float) -> float:
    return float(f"{share:.4g}")


def _without_residuals(bound: "Bound") -> "Bound":
    """Only the spec's own names have a sensitivity."""
    names = {each.name for each in (bound.form.unknowns if bound.form else ()) if isinstance(each, Residual)}
    return replace(bound, sensitivity={name: each for name, each in bound.sensitivity.items() if name not in names})
