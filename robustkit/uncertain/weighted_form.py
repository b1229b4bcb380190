"""The M-Δ form whose performance channel is a weighted map."""

from robustkit.analysis.frequency.weighting import with_poles_moved
from robustkit.uncertain.loop_under_test import LoopUnderTest
from robustkit.uncertain.mdelta import MDelta
from robustkit.uncertain.rational_loop import Obstacle, RationalLoop, proper
from robustkit.uncertain.target import Target


def weighted_form(subject: LoopUnderTest, target: Target, model: RationalLoop) -> MDelta:
    """M with the target as its performance channel."""
    weighted = proper(target.on(model.loop, model.values, subject.timebase))
    if target.unbounded_poles(weighted) and target.closed:
        weighted = with_poles_moved(weighted)
    if target.unbounded_poles(weighted):
        raise Obstacle("M has a pole on or right of the axis that the loop does not cancel")
    return MDelta(weighted.form.proper, model.timing)
