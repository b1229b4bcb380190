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
from robustkit.model.formula.kinds import Parameter
from robustkit.model.formula.rational_forms import Half, RationalForm, functions_in, rational_form
from robustkit.model.formula.rewriting import substituted
from robustkit.model.formula.tree import Formula
from robustkit.model.lft.diagram import EquationError
from robustkit.model.lft.realise import NotRational
from robustkit.numerics.bisection import bisect_level
from robustkit.numerics.clock import out_of_time
from robustkit.numerics.goal import Goal, quiet
from robustkit.numerics.limits import Limits
from robustkit.uncertain.loop_under_test import LoopUnderTest

if TYPE_CHECKING:
    from robustkit.uncertain.bounds import Bound

_MOST_ROUNDS = 7  # each is a whole bound on mu
_MOST_RETREATS, _RETREAT = 20, 0.7  # towards the stated set, from a share at which a function has no bound
_WORTH_HALVING = 8  # uses of an angle, as in two plane rotations
_BISECTIONS = 40
_LARGEST_SHARE = 1e4  # a margin beyond it is not worth another round

BoundFor = Callable[[LoopUnderTest, Limits, Goal], "Bound"]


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
            form = rational_form(formulas, exact.number(subject.share), subject.half)
            diagram = subject.uncertain.diagram.at(form.values)
        except (Undefined, EquationError) as error:
            raise NotRational(str(error).rstrip(".")) from None
        uncertain = replace(subject.uncertain, diagram=diagram, declared=diagram.uncertainties)
        return Surrogate(LoopUnderTest(uncertain), [substituted(each, form.values) for each in extra], form)

    return subject.remembered(("surrogate", extra), built)


def stated_share(subject: LoopUnderTest, size: float, extra: Sequence[Formula] = (), own_half: bool = False) -> float:
    """The share of the stated uncertainty that a proof for ‖Δ‖ ≤ `size` covers. It is at most `size`."""
    if not 0 < size < math.inf or (found := surrogate(subject, extra)) is None:
        return size

    def exceeds(share: float) -> bool:
        return not found.form.holds(exact.number(Fraction(share)), exact.number(Fraction(size)), own_half)

    if not exceeds(size):
        return size
    start = next((each for each in (subject.share, 0.0) if not exceeds(each)), None)
    return 0.0 if start is None else bisect_level(exceeds, start, size, steps=_BISECTIONS)[0]


def in_stated_terms(
    subject: LoopUnderTest,
    extra: Sequence[Formula],
    bound_for: BoundFor,
    limits: Limits,
    goal: Goal,
    scales_the_set: bool = True,
) -> "Bound":
    """`bound_for`, with an upper end that holds for the spec's own parameters. The lower end is always a true member's.

    The first round is exact at the limit, and gives the verdict. Each further one is exact near the margin.
    """
    if not functions_in([*_models(subject), *extra]):
        return bound_for(subject, limits, goal)
    rounds = _Rounds(subject, extra, bound_for, limits, scales_the_set)
    best = rounds.narrowed(goal) if scales_the_set else rounds.at(1.0, goal)[0]
    if best.lower > best.upper:
        return replace(best, upper=math.inf, certificates=(), obstacle="a counterexample contradicts the one found")
    residuals = {each.name for each in (best.form.unknowns if best.form else ()) if isinstance(each, Residual)}
    return replace(best, sensitivity={name: each for name, each in best.sensitivity.items() if name not in residuals})


@dataclass(frozen=True)
class _Rounds:
    subject: LoopUnderTest
    extra: Sequence[Formula]
    bound_for: BoundFor
    limits: Limits
    scales_the_set: bool

    def narrowed(self, goal: Goal) -> "Bound":
        limit = self.limits.max if self.limits.max is not None else self.limits.min
        unwatched = replace(goal, progress=quiet)  # a round's own brackets are not in the spec's terms
        best, size = self.at(1 / limit if limit else 1.0, replace(unwatched, verdict_only=True))
        tried: list[float] = []
        for _ in range(_MOST_ROUNDS):
            goal.progress(best.lower, best.upper)
            decided = self.limits.judge(best.lower, best.upper) != "inconclusive"
            if decided and (goal.verdict_only or not best.upper - best.lower > goal.tolerance * best.lower):
                break
            if decided and goal.patience.steps < 1:  # the last round has used up its budget for narrowing
                break
            if out_of_time() or (share := _next_share(best, size, tried, goal.tolerance)) is None:
                break
            tried.append(share)
            bound, size = self.at(share, unwatched)
            stalled = bound.upper >= best.upper * (1 - goal.tolerance) and bound.lower <= best.lower
            best = _joined(best, bound, bound if bound.upper <= best.upper else best)
            if stalled and (len(tried) > 1 or (decided and not best.lower)):
                break
        return best

    def at(self, share: float, goal: Goal) -> tuple["Bound", float]:
        """The bound with stand-ins that are exact at or near a share, and the size of Δ in its proof."""
        near, *far = self._pieces(share)
        first = self.bound_for(near, self.limits, goal)
        alone = self._stated(near, first)
        if not far or (self.scales_the_set and not stated_share(near, _size(first), self.extra, own_half=True)):
            return alone, _size(first)
        # The far half need only stay below the level that the near one reaches.
        second, enough = None, Limits(max=first.upper)
        if not goal.verdict_only and 0 < first.upper < math.inf and self.limits.judge(0.0, first.upper) == "pass":
            second = self.bound_for(far[0], enough, replace(goal, verdict_only=True))
        if second is None or second.upper > first.upper * (1 + goal.tolerance / 10):
            second = self.bound_for(far[0], self.limits, goal)
        halves = [self._stated(each, bound, own_half=True) for each, bound in ((near, first), (far[0], second))]
        worse = max(halves, key=lambda each: each.upper)
        both = replace(worse, certificates=first.certificates + second.certificates if worse.upper < math.inf else ())
        proved = alone if self.scales_the_set and alone.upper < both.upper else both
        return _joined(first, second, proved), min(_size(first), _size(second))

    def _pieces(self, share: float) -> list[LoopUnderTest]:
        """The loop at that share. An angle that turns fully and is much used takes half the repeats in two halves."""
        subject, found = self.subject, None
        for _ in range(_MOST_RETREATS):
            scaled = self._at(share, None)
            try:
                found, subject = surrogate(scaled, self.extra), scaled
                break
            except NotRational:
                share = 1 + (share - 1) * _RETREAT if share > 1 else 1.0
        turning = [each for each in (found.form.turning if found else ()) if not each.time_varying]
        counts = {each: sum(_uses(model, each) for model in _models(subject)) for each in turning}
        angle = max(counts, key=counts.__getitem__, default=None)
        if angle is None or counts[angle] < _WORTH_HALVING:
            return [subject]
        return [self._at(subject.share, (angle, side)) for side in (1, -1)]

    def _at(self, share: float, half: Half | None) -> LoopUnderTest:
        subject = self.subject
        if share == 1 and half is None:
            return subject
        key = ("stand-ins", share, half)
        return subject.remembered(key, lambda: LoopUnderTest(subject.uncertain, subject.point, share=share, half=half))

    def _stated(self, scaled: LoopUnderTest, bound: "Bound", own_half: bool = False) -> "Bound":
        """The bound, with the upper end that its proof gives for the spec's own parameters."""
        size = _size(bound)
        if not self.scales_the_set or (covered := stated_share(scaled, size, self.extra, own_half)) == size:
            return bound
        if not covered:
            obstacle = "what was proved for a rational form of its functions holds for no share of the set"
            return replace(bound, upper=math.inf, certificates=(), obstacle=obstacle)
        return replace(bound, upper=max(bound.upper, math.nextafter(1 / covered, math.inf)))


def _next_share(best: "Bound", size: float, tried: Sequence[float], tolerance: float) -> float | None:
    """That of the counterexample, or else the last proof's `size`, unless a round has been exact there already."""
    lost = size * best.upper > 1 + tolerance  # in turning that proof into the spec's terms
    for share, nearest in ((1 / best.lower if best.lower else 0.0, tolerance), (size, 0.0 if lost else tolerance)):
        if 0 < share < _LARGEST_SHARE and all(abs(share / old - 1) > nearest for old in tried):
            return share
    return None


def _size(bound: "Bound") -> float:
    return math.nextafter(1 / bound.upper, 0) if bound.upper else math.inf


def _joined(one: "Bound", other: "Bound", proved: "Bound") -> "Bound":
    """The better lower end of two, with the upper end of `proved`."""
    found = other if other.lower >= one.lower else one
    return replace(found, upper=proved.upper, certificates=proved.certificates, obstacle=proved.obstacle)


def _uses(model: Formula, parameter: Parameter) -> int:
    if parameter not in model.unknowns:
        return 0
    return sum(_uses(child, parameter) for child in model.children) if model.children else 1
