"""The map that a gain is asked of: closed or open loop, with its weights and its band."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from robustkit.analysis.frequency.delayed_matrix import unstable_moving_poles
from robustkit.analysis.frequency.gain import Gain, delayed_gain, least_delayed_gain, least_gain, peak_gain
from robustkit.analysis.frequency.weighting import Weighted, WeightedPaths
from robustkit.analysis.poles.unstable_factor import unstable_factor
from robustkit.model.exact import roots
from robustkit.model.formula import rewriting
from robustkit.model.formula import tree as f
from robustkit.model.formula.tree import Delay, Formula
from robustkit.model.formula.unknowns import Unknown
from robustkit.model.lft.descriptor import determined
from robustkit.model.lft.diagram import ClosedLoop, Path
from robustkit.model.lft.realise import realise
from robustkit.model.time.timebase import Timebase
from robustkit.model.time.uncertain_hold import with_holds_approximated
from robustkit.numerics.arrays import ALL_FREQUENCIES, Band
from robustkit.numerics.goal import Goal
from robustkit.uncertain.loop_under_test import LoopUnderTest

GAIN_TOLERANCE = 1e-6  # a narrow bracket on a plain gain costs no more than a wide one


@dataclass(frozen=True, eq=False)
class Target:
    """A weighted map of the closed loop, or a weighted open-loop model, on a band.

    Its formulas are in the loop's own variable. Its band is on the axis, and so warped in discrete time.
    """

    name: str
    system: WeightedPaths | Formula
    band: Band = ALL_FREQUENCIES
    split: "tuple[Formula, Target] | None" = None  # a scalar weight on its left, and the rest of it, for a plot

    @property
    def closed(self) -> bool:
        return isinstance(self.system, WeightedPaths)

    @property
    def formulas(self) -> tuple[Formula, ...]:
        system = self.system
        return (system.weight, system.input_weight) if isinstance(system, WeightedPaths) else (system,)

    @property
    def shape(self) -> tuple[int, int]:
        return self.formulas[0].shape[0], self.formulas[-1].shape[1]

    @property
    def uncertainties(self) -> frozenset[Unknown]:
        return frozenset().union(*(formula.uncertainties for formula in self.formulas))

    def weighted(self, subject: LoopUnderTest) -> Weighted:
        """The map at the subject's point, on the frequency axis. A closed-loop one needs a stable loop."""
        return self.on(subject.axis_loop if self.closed else subject.loop, subject.point, subject.timebase)

    def on(
        self, loop: ClosedLoop, values: Mapping[Unknown, Formula], timebase: Timebase, hold_order: int | None = None
    ) -> Weighted:
        """The map of a loop that is already on the axis, with the weights' unknowns at `values`.

        With a `hold_order`, an uncertain held plant in an open-loop map becomes an LFT and a remainder.
        """

        def resolved(formula: Formula) -> Formula:
            return timebase.on_axis(rewriting.substituted(formula, values))

        if isinstance(self.system, WeightedPaths):
            return self.system.changed(resolved).on(loop)
        model = rewriting.substituted(self.system, values)
        model = model if hold_order is None else with_holds_approximated(model, hold_order)
        form = determined(realise(timebase.on_axis(model)).system)
        return Weighted(form, unstable_factor(form.proper.A))

    def unbounded_poles(self, weighted: Weighted) -> list[complex]:
        """The poles that make the gain infinite. On a band, an open-loop model is only a frequency response."""
        in_response = not self.closed and self.band != ALL_FREQUENCIES

        def counts(root: roots.Root) -> bool:
            if root.side == 0:
                return self.band[0] <= abs(root.value.imag) <= self.band[1]
            return root.side > 0 and not in_response

        if not any(map(counts, roots.roots(weighted.suspects))):  # which spares a large map its exact form
            return []
        return [root.value for root in weighted.unstable_poles if counts(root)]

    def unstable_delayed_roots(self, weighted: Weighted) -> tuple[float, float]:
        """The least and the most unstable poles that a loop through a delay, in a weight or a model, leaves in it."""
        own_delays = any(isinstance(u, Delay) for formula in self.formulas for u in formula.unknowns)
        if weighted.delayed is None or not own_delays or not (self.closed or self.band == ALL_FREQUENCIES):
            return 0, 0
        return unstable_moving_poles(weighted.delayed, self.band[0] == 0)


def plain_target(name: str, path: Path) -> Target:
    return Target(name, WeightedPaths((path,), f.identity(len(path.targets)), f.identity(len(path.sources))))


def gain_of(weighted: Weighted, band: Band, goal: Goal, least: bool = False) -> Gain:
    """Bracket the peak of the largest singular value on a band, or with `least` the minimum of the smallest."""
    if weighted.delayed is None:
        tight = replace(goal, tolerance=min(goal.tolerance, GAIN_TOLERANCE))
        return (least_gain if least else peak_gain)(weighted.form, band, tight)
    if least:
        return least_delayed_gain(weighted.form.joined(), band, goal)
    if weighted.improper and band[1] == math.inf:
        return Gain(math.inf, math.inf, math.inf)
    return delayed_gain(weighted.delayed, band, goal)
