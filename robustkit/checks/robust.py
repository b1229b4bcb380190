"""Checks over the uncertainty set: small gain, robust stability and performance, and the worst-case gain."""

import math
from dataclasses import replace

from robustkit.analysis.frequency.gain import reciprocal
from robustkit.analysis.frequency.weighting import Weighted
from robustkit.checks.core.over_the_set import (
    bound_result,
    exported_m,
    greatest_gain,
    m_record,
    share_of_set,
    unless_bounded,
    unless_stable,
)
from robustkit.checks.core.result import Judgement
from robustkit.checks.core.row import Check, Row
from robustkit.checks.data import robust as data_robust
from robustkit.model.lft.descriptor import Split
from robustkit.model.lft.realise import NotRational
from robustkit.numerics.arrays import ALL_FREQUENCIES
from robustkit.numerics.goal import Goal
from robustkit.numerics.limits import Limits
from robustkit.spec.requirements.maps import WEIGHTED_MAP
from robustkit.uncertain.bounds import (
    stability_bound,
    stable_performance_bound,
)
from robustkit.uncertain.certificates import gain_certificates
from robustkit.uncertain.counterexample import where
from robustkit.uncertain.rational_loop import Obstacle, has_delays, open_form
from robustkit.uncertain.stand_ins import stated_share
from robustkit.uncertain.target import gain_of
from robustkit.wording import figures as wording


def _small_gain(row: Row, goal: Goal) -> Judgement:
    """‖M‖∞. Below 1 it proves stability for every Δ of norm at most 1, whatever its structure or variation in time."""
    if early := unless_stable(row):
        return early
    subject = row.subject
    try:
        form, M = open_form(subject)
    except (Obstacle, NotRational) as error:
        bound = stability_bound(subject, row.limits, row.goal(goal))
        return bound_result(row, replace(bound, upper=math.inf, certificates=(), obstacle=str(error)), [], 0.0)
    blocks = [unknown.block(form.system.repeats[unknown]) for unknown in form.unknowns]
    # With one complex block, mu is the gain, and a fail has a counterexample inside the set.
    if not blocks or (len(blocks) == blocks[0].repeats == 1 and not blocks[0].is_real):
        return _stability(row, goal)
    gain = gain_of(Weighted(Split(M)), ALL_FREQUENCIES, row.goal(goal))
    verdict, frequency = row.limits.judge(gain.lower, gain.upper), subject.timebase.unwarped(gain.frequency)
    message = row.sentence("The peak gain of M", gain.lower, gain.upper, wording.at(frequency))
    if verdict == "fail":
        message += " That shows no instability, since it ignores the structure: robust_stability decides."
    return row.result(
        gain.lower,
        gain.upper,
        message,
        "proof" if verdict == "pass" else "computed",
        frequency=frequency,
        tolerated=stated_share(subject, reciprocal(gain.upper)),
        structure=form.records(),
        _certificates=gain_certificates(gain, ALL_FREQUENCIES, stable=True),
        _M=None if has_delays(subject) else exported_m(subject, form),
        _model=None if has_delays(subject) else m_record(subject, form, frequency),
    )


def _stability(row: Row, goal: Goal) -> Judgement:
    """The peak of mu(M(jω)). The loop is stable for every Δ of the structure with ‖Δ‖ < 1 / mu [PD93]."""
    if early := unless_stable(row):
        return early
    bound = stability_bound(row.subject, row.limits, row.goal(goal))
    if bound.upper == 0:
        message = (
            "No uncertainty that is left can move a pole."
            if row.subject.uncertain.pinned
            else "The uncertainty cannot move a pole."
        )
        return bound_result(row, bound, [f"Stable. {message}"], math.inf)
    tolerated = reciprocal(bound.upper)
    clauses = [f"Tolerates {share_of_set(tolerated)}"] if tolerated else []
    if bound.example:
        clauses.append(f"{'' if clauses else 'The loop is '}{bound.example.effect} {where(bound.example)}")
    return bound_result(row, bound, ["; ".join(clauses) + "."] if clauses else [], tolerated)


def _performance(row: Row, goal: Goal) -> Judgement:
    """The peak β of mu with a performance block. For ‖Δ‖ < 1 / β the loop is stable, its gain at most β [PD93]."""
    target = row.target
    if early := unless_bounded(row, target):
        return early
    bound, verdict = stable_performance_bound(row.subject, target, row.limits, row.goal(goal), "mu")
    tolerated = reciprocal(bound.upper)
    sentences = []
    if 0 < tolerated < math.inf:
        level = wording.figure(bound.upper, rounding="ROUND_CEILING")
        sentences.append(f"The gain of {target.name} stays below {level} for {share_of_set(tolerated)}")
    if (example := bound.example) and example.member:
        effect = (
            f"the loop is {example.effect}" if example.effect else f"the gain reaches {wording.figure(example.gain)}"
        )
        sentences.append(f"{effect} {where(example)}")
    text = "; ".join(sentences)
    return bound_result(row, bound, [f"{text[0].upper()}{text[1:]}."] if text else [], tolerated, verdict=verdict)


CHECKS = [
    Check(
        name="small_gain",
        summary="the peak gain of M, its structure ignored",
        default=Limits(max=1),
        strict=True,
        covers="set",
        judge=_small_gain,
        on_data=data_robust.small_gain,
        figures={"mu": "gain"},
    ),
    Check(
        name="robust_stability",
        summary="the peak of mu",
        default=Limits(max=1),
        strict=True,
        covers="set",
        judge=_stability,
        on_data=data_robust.mu,
        figures={"mu": "mu", "poles": ""},
    ),
    Check(
        name="robust_performance",
        summary="the peak of mu with a performance block added",
        keys=[WEIGHTED_MAP],
        default=Limits(max=1),
        covers="set",
        judge=_performance,
        on_data=data_robust.mu,
        figures={"mu": "mu", "gains": "limits"},
    ),
    Check(
        name="worst_case_gain",
        summary="the greatest peak gain over the set",
        keys=[WEIGHTED_MAP],
        default=Limits(max=1),
        covers="set",
        judge=greatest_gain,
        on_data=data_robust.worst_case_gain,
        figures={"gains": "limits"},
    ),
]
