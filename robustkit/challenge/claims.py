"""What a row claims of one member: that its loop is stable, and that its value lies within some bounds."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from robustkit.challenge.estimates.question import Estimate, Interval, Question, is_measured
from robustkit.challenge.estimates.table import ESTIMATES, PEAK_GAINS
from robustkit.challenge.findings import Disagreement, require_numbers
from robustkit.challenge.member_loop import NOMINAL, MemberLoop
from robustkit.challenge.on_data import ends_above_the_crossover, least_unstable_poles
from robustkit.reference.algebra.poles import modes, unstable_poles
from robustkit.reference.algebra.tree import Array
from robustkit.reference.errors import NoOpinion
from robustkit.reference.spec import word

_CLOSE = 1e-6  # relative. Two values that differ by less agree
_SAME_POLE = 0.1  # relative. A twin moves a pole further only if rounding made it
_DOUBT = 30  # times the spread between a member and its twins, by which an estimate is widened

Objection = Callable[[Estimate], str]  # what is wrong with a value, or nothing


def require_stable(subject: MemberLoop, claim: str) -> None:
    if subject.measured:
        if (
            word(subject.spec.sections, "assume_stable") != "true"
            and subject.values is NOMINAL
            and ends_above_the_crossover(subject)
        ):
            raise Disagreement(f"{claim}, but its data end where the loop gain is still above 1")
        if count := least_unstable_poles(subject):
            raise Disagreement(f"{claim}, but {subject.words} its Nyquist curve shows {count} or more unstable poles")
    elif len(subject.unstable) and all(_has_too(twin, subject.unstable[0]) for twin in subject.twins):
        raise Disagreement(f"{claim}, but {_has_a_pole(subject, subject.unstable[0])}")


def _has_a_pole(subject: MemberLoop, pole: complex) -> str:
    return f"{subject.words} the loop has a pole at {place(pole, subject.step)}"


def _has_too(twin: MemberLoop, pole: complex) -> bool:
    return bool((np.abs(twin.unstable - pole) < _SAME_POLE * abs(pole)).any())


def require_off_the_axis(subject: MemberLoop, has_certificate: bool) -> None:
    """Floating point cannot tell a pole on the axis from one just left of it. Only a certificate can, or a 1/s."""
    if subject.measured or not len(subject.marginal):
        return
    words = _has_a_pole(subject, subject.marginal[0])
    if subject.has_integrator or not has_certificate:
        raise Disagreement(f"it takes the loop for stable, but {words}")
    raise NoOpinion(f"{words}, too close to the stability boundary for floating point")


def require_stable_member(subject: MemberLoop) -> None:
    """The set is closed, so a corner may lie on the stability boundary. The nominal loop is not tested so finely."""
    claim = "it takes every member for stable"
    require_stable(subject, claim)
    if not subject.measured and len(subject.marginal) and not MemberLoop.of(subject.spec).may_be_unstable:
        raise Disagreement(f"{claim}, but {_has_a_pole(subject, subject.marginal[0])}")


def is_unstable(subject: MemberLoop) -> bool:
    """Whether that is shown."""
    return bool(least_unstable_poles(subject) if subject.measured else len(subject.unstable))


def place(pole: complex, step: float) -> str:
    value = (1 + pole * step / 2) / (1 - pole * step / 2) if step else pole
    text = f"{value.real:.6g} ± {abs(value.imag):.6g}j" if value.imag else f"{value.real:.6g}"
    return f"z = {text}" if step else text


def unstable_in_map(question: Question) -> Array:
    """Poles of a weight or an open-loop model that make a norm infinite. On a band a model is only a response."""
    stated, subject = question.stated, question.subject
    is_open, banded = stated.is_open_loop(subject.loop), question.band != (0, math.inf)
    if stated.check not in (*PEAK_GAINS, "h2_norm") or (is_open and banded) or is_measured(question.target):
        return np.zeros(0)
    parts = [question.target] if is_open else [w for w in stated.weights(subject.member, subject.loop) if w.dynamic]
    candidates = np.concatenate([np.zeros(0), *(modes(subject.seen(part)) for part in parts)])
    return unstable_poles(subject.seen(question.target), candidates)


def require_value(question: Question, objection: Objection) -> None:
    """An objection counts only if it outlasts rounding and a denser sweep."""
    subject, estimate = question.subject, ESTIMATES[question.stated.check]
    estimates = [estimate(question)]
    if objection(estimates[0]):
        questions = [replace(question, subject=each, sharp=True) for each in (subject, *subject.twins)]
        estimates = [estimate(each) for each in questions]
        if fault := objection(_doubted(estimates)):
            raise Disagreement(f"{subject.words} {fault}")
    poles = unstable_in_map(question)
    infinite = Estimate(*[Interval(math.inf, math.inf)] * 2)
    if (
        len(poles)
        and objection(infinite)
        and all(len(unstable_in_map(replace(question, subject=e))) for e in subject.twins)
    ):
        raise Disagreement(
            f"{subject.words} its map has a pole at {place(poles[0], subject.step)}, and so no finite gain"
        )
    require_numbers(estimates, f"its value {subject.words}")


def _doubted(estimates: list[Estimate]) -> Estimate:
    """The twins differ from each other by rounding alone, and from the member also by their sweep."""
    ends = np.array(estimates)
    spread = _DOUBT * np.nan_to_num(np.abs(ends[1] - ends[2]), nan=0, posinf=math.inf)
    low, high = ends[..., 0].min(axis=0) - spread[:, 0], ends[..., 1].max(axis=0) + spread[:, 1]
    return Estimate(
        *(Interval(max(np.nan_to_num(a, nan=0, posinf=math.inf), 0), b) for a, b in zip(low, high, strict=True))
    )


def outside(value: Interval, lower: float | None, upper: float | None, what: str) -> str:
    """Says so if no point of `value` lies from `lower` to `upper`. `what` names those bounds."""
    if lower is not None and value.high < lower * (1 - _CLOSE):
        return f"the value is at most {value.high:.7g}, below {what}, {lower:.7g}"
    if upper is not None and value.low > upper * (1 + _CLOSE):
        return f"the value is at least {value.low:.7g}, above {what}, {upper:.7g}"
    return ""
