"""The M-Δ form whose performance channel is a weighted map."""

import math
from dataclasses import replace

from robustkit.analysis.frequency.roll_off import rolled_off
from robustkit.analysis.frequency.weighting import with_poles_moved
from robustkit.numerics.arrays import ALL_FREQUENCIES
from robustkit.uncertain.loop_under_test import LoopUnderTest
from robustkit.uncertain.mdelta import MDelta
from robustkit.uncertain.rational_loop import Obstacle, RationalLoop, proper
from robustkit.uncertain.target import Target


def weighted_form(subject: LoopUnderTest, target: Target, model: RationalLoop) -> MDelta:
    """M with the target as its performance channel.

    On a finite band an improper map is rolled off above the band. M then has the map's gain there, and another phase.
    """
    weighted = target.on(model.loop, model.values, subject.timebase, model.hold_order)
    try:
        weighted = proper(weighted)
    except Obstacle:
        if target.band[1] == math.inf:
            raise
        weighted = proper(replace(weighted, form=rolled_off(weighted.form, target.band[1])))
    if target.unbounded_poles(weighted) and (target.closed or target.band != ALL_FREQUENCIES):
        weighted = with_poles_moved(weighted)
    if target.unbounded_poles(weighted):
        raise Obstacle("M has a pole on or right of the axis that the loop does not cancel")
    return MDelta(weighted.form.proper, model.timing, band=target.band)
