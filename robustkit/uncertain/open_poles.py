"""A member of the set that puts a pole of an open-loop map where its gain is then infinite."""

import math
from dataclasses import replace

from robustkit.mu.peak.bracket import peak_mu
from robustkit.numerics.goal import Goal, quiet
from robustkit.numerics.limits import Limits
from robustkit.uncertain.counterexample import Example, confirmed
from robustkit.uncertain.loop_under_test import LoopUnderTest
from robustkit.uncertain.mdelta import MDelta, without_dead_ends
from robustkit.uncertain.target import Target

_INSIDE_THE_SET = Limits(max=1, strict=True)


def member_at_a_pole(
    subject: LoopUnderTest, target: Target, form: MDelta, limits: Limits, goal: Goal
) -> Example | None:
    """Such a member, confirmed exactly, or None if none was found. Robust stability says nothing of these poles.

    One reaches the band where mu of M without its performance block is 1. A search for the worst gain would only climb.
    In decimals the pole may just miss the axis, so a finite gain will do if it breaks the limit.
    """
    inner = MDelta(without_dead_ends(form.system.without_signals()), form.timing, band=target.band)
    if not inner.unknowns:
        return None
    goal = replace(goal, limits=_INSIDE_THE_SET.levels, progress=quiet, verdict_only=True, quick=True)
    peak = peak_mu(inner.balanced(target.band).problem(target.band), goal)
    if peak.lower < 1:
        return None
    example = confirmed(subject, target, inner, peak.witnesses, _INSIDE_THE_SET, goal.tolerance, "mu")
    return example if example and limits.judge(example.value("gain"), math.inf) == "fail" else None
