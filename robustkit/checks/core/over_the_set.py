"""Rows from bounds over the uncertainty set, and the worst-case gain that several checks share."""

import math
from dataclasses import replace
from decimal import ROUND_FLOOR
from typing import Any

from robustkit.analysis.frequency.gain import reciprocal
from robustkit.checks.core.advice import on_an_open_bracket
from robustkit.checks.core.result import Evidence, Judgement
from robustkit.checks.core.row import Row
from robustkit.numerics.goal import Goal
from robustkit.numerics.limits import Verdict
from robustkit.numerics.statespace import StateSpace
from robustkit.uncertain.bounds import (
    UNSETTLED,
    Bound,
    performance_bound,
    stability_verdict,
)
from robustkit.uncertain.counterexample import Example, perturbation, tried, where
from robustkit.uncertain.loop_under_test import LoopUnderTest
from robustkit.uncertain.mdelta import MDelta
from robustkit.uncertain.target import Target
from robustkit.wording import figures as wording

NO_SENSITIVITY = 1e-6  # sensitivities that sum to less show rounding only


def unless_stable(row: Row, value: float = math.inf) -> Judgement | None:
    if row.subject.stability.stable:
        return None
    nominal = perturbation(row.subject, Example({}, math.inf), None)
    return row.unless_stable(value, evidence="counterexample", worst_case=nominal, tolerated=0.0)


def unbounded(subject: LoopUnderTest, target: Target, poles: list[complex]) -> str:
    cause = "the loop does not cancel the weight's pole" if target.closed else "it has a pole"
    place = ("z = " if subject.timebase.discrete else "") + wording.poles(map(subject.timebase.pole_from_axis, poles))
    return f"The gain of {target.name} is infinite: {cause} at {place}."


def unless_bounded(row: Row, target: Target) -> Judgement | None:
    """The result if the nominal loop is not stable, or its gain is infinite."""
    if early := unless_stable(row):
        return early
    nominal = target.weighted(row.subject)
    if poles := target.unbounded_poles(nominal):
        message = unbounded(row.subject, target, poles)
    elif nominal.improper and target.band[1] == math.inf:
        message = f"The gain of {target.name} is infinite, because it is improper."
    elif target.unstable_delayed_roots(nominal)[0]:
        message = f"A delayed loop inside {target.name} is not stable."
    else:
        return None
    return bound_result(row, Bound(math.inf, math.inf, example=Example({}, math.inf)), [message], 0.0)


def greatest_gain(row: Row, goal: Goal) -> Judgement:
    """The greatest peak gain over the set. It is infinite unless every member is stable."""
    if early := unless_bounded(row, row.target):
        return early
    target, goal = row.target, row.goal(goal)
    stable = stability_verdict(row.subject, goal)
    tolerated = reciprocal(stable.upper)
    margin = [f"Stable for at least {share_of_set(tolerated)}."] if 0 < tolerated < math.inf else []
    if stable.example and stable.lower >= 1:
        cause = f"The worst-case gain is infinite: the loop is {stable.example.effect} {where(stable.example)}."
        return bound_result(
            row, replace(stable, lower=math.inf, upper=math.inf, certificates=()), [cause, *margin], tolerated
        )
    bound = performance_bound(row.subject, target, row.limits, goal, "gain")
    bound = replace(bound, certificates=bound.certificates + stable.certificates if bound.lower < math.inf else ())
    if stable.upper >= 1:
        bound = replace(bound, upper=math.inf, certificates=(), obstacle=stable.obstacle or UNSETTLED)
    sentences = []
    if bound.example and bound.lower == math.inf:
        sentences.append(f"The gain of {target.name} is infinite {where(bound.example)}.")
    elif bound.example and bound.example.member:
        there = ""
        if bound.frequency is not None:
            nominal = tried(row.subject, target, {}, row.subject.timebase.warped(bound.frequency)).gain
            there = f"; the nominal gain there is {wording.figure(nominal)}"
        sentences.append(f"It is reached {where(bound.example)}{there}.")
    # With no `max`, an open upper end would pass. But a member that is not stable fails on either side.
    unsettled = stable.upper >= 1 and bound.lower < math.inf and row.limits.judge(bound.lower, math.inf) == "pass"
    quantity = f"The worst-case gain of {target.name}"
    return bound_result(row, bound, [*sentences, *margin], tolerated, quantity, "inconclusive" if unsettled else None)


def bound_result(
    row: Row, bound: Bound, sentences: list[str], tolerated: float, quantity: str = "mu", verdict: Verdict | None = None
) -> Judgement:
    """`verdict` is given where stability, which is strict, makes it worse than the bracket says."""
    limits, lower, upper, example = row.limits, bound.lower, bound.upper, bound.example
    limits = replace(limits, strict=True) if verdict else limits
    verdict = verdict or limits.judge(lower, upper)
    broken = lower == math.inf
    if upper > 0 and not broken:
        value = (
            f"at least {wording.figure(lower, rounding=ROUND_FLOOR)}"
            if upper == math.inf
            else wording.bracket(lower, upper, limits)
        )
        sentences = [
            f"{quantity} is {value}{wording.at(bound.frequency)}{wording.against(limits, lower, upper)}.",
            *sentences,
        ]
    elif example and example.member and bound.obstacle and not sentences:
        sentences = [f"The gain is infinite {where(example)}."]
    sentences += caveats(bound, verdict)
    by_example = example is not None and (broken or limits.judge(lower, math.inf) == "fail")
    evidence: Evidence = "counterexample" if by_example else "computed" if verdict == "inconclusive" else "proof"
    return row.result(
        lower,
        upper,
        " ".join(sentences),
        evidence,
        "fail" if broken else verdict,
        tolerated=tolerated,
        **evidence_of(row.subject, bound),
    )


def caveats(bound: Bound, verdict: Verdict, missing: str = "upper bound") -> list[str]:
    """Sentences on which uncertainty matters, and on why the verdict is open if it is."""
    sentences, ranked, total = [], list(_ranked(bound).items()), sum(bound.sensitivity.values())
    if len(ranked) > 1 and total > NO_SENSITIVITY:
        shares = [f"{name} ({round(100 * value / total)} %)" for name, value in ranked[:3] if value >= total / 100]
        sentences.append(f"Most sensitive to {wording.listing(shares)}.")
    if bound.obstacle and bound.lower < math.inf:
        sentences.append(f"There is no {missing}, because {bound.obstacle}.")
    elif verdict == "inconclusive":
        varying = bound.form is not None and bound.form.constant_scalings
        sentences += [_VARYING_GAP] if varying else on_an_open_bracket(bound)
    return sentences


def _ranked(bound: Bound) -> dict[str, float]:
    return dict(sorted(bound.sensitivity.items(), key=lambda item: -item[1]))


def evidence_of(subject: LoopUnderTest, bound: Bound) -> dict[str, Any]:
    """The fields of a Judgement that a bound fills."""
    form = bound.form
    return {
        "frequency": bound.frequency,
        "worst_case": perturbation(subject, bound.example, form) if bound.example else None,
        "sensitivity": _ranked(bound),
        "structure": form.records() if form else (),
        "_certificates": bound.certificates,
        "_M": exported_m(subject, form) if form else None,
        "_model": m_record(subject, form, bound.frequency) if form else None,
    }


_VARYING_GAP = "The proof must cover any variation in time, and no constant perturbation breaks the limit."


def m_record(subject: LoopUnderTest, form: MDelta, frequency: float | None) -> dict[str, Any]:
    axis = None if frequency is None else subject.timebase.warped(frequency)
    return {"M": form.M.as_lists(), "frequency": axis, "sample_time": subject.timebase.step}


def exported_m(subject: LoopUnderTest, form: MDelta) -> StateSpace:
    """M in the loop's own variable."""
    timebase = subject.timebase
    if not timebase.discrete:
        return form.M
    return timebase.floats_in_loop(form.M)


def share_of_set(tolerated: float) -> str:
    return f"{wording.percent(tolerated, ROUND_FLOOR)} of the stated uncertainty"
