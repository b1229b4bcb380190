"""The least damping ratio and the least decay rate over the closed-loop poles."""

import math
from collections.abc import Callable

from robustkit.analysis.poles.damping import PoleBracket, least_damping, least_decay_rate
from robustkit.model.lft.descriptor import Split
from robustkit.model.lft.holds import loop_with_holds
from robustkit.model.time.timebase import Timebase
from robustkit.uncertain.certificates import poles_certificates
from robustkit.uncertain.explorer import loop_span
from robustkit.uncertain.loop_under_test import LoopUnderTest
from robustkit.uncertain.margins.measure import Measure, Reading
from robustkit.uncertain.set_queries import Question
from robustkit.wording import figures as wording

# The highest levels put to the proof. At a damping ratio of 1 the two rays meet, and every real pole is on them.
_MOST_DAMPING, _FASTEST_DECAY = 1 - 1e-6, 1e12  # the second is a multiple of the loop's fastest pole


def _reading(function: Callable[[Split, Timebase], PoleBracket], subject: LoopUnderTest) -> Reading:
    lower, upper, pole = function(loop_with_holds(subject.loop).interior(), subject.timebase)
    if pole is None:
        chain = "A delay in the loop gives it poles with ever less damping. Use overshoot or decay_rate."
        return Reading(lower, upper, remark=chain if subject.delayed and upper == 0 else "")
    remark = f"The pole is at {'s = ' if subject.timebase.discrete else ''}{wording.poles([pole])}."
    return Reading(lower, upper, remark=remark, certificates=poles_certificates(subject))


def _measure(name: str, function: Callable[[Split, Timebase], PoleBracket], damping: bool) -> Measure:
    def question(subject: LoopUnderTest, level: float) -> list[Question]:
        return [Question(subject, damping=level) if damping else Question(subject, decay=level)]

    return Measure(
        name,
        lambda subject, *_: _reading(function, subject),
        question,
        ceiling=_MOST_DAMPING if damping else _FASTEST_DECAY,
        top=1.0 if damping else math.inf,
        unit=lambda subject: 1.0 if damping else loop_span(subject)[1],
        when_unstable=lambda subject: 0.0 if subject.delayed else _reading(function, subject).upper,
    )


DAMPING = _measure("least damping ratio", least_damping, damping=True)
DECAY_RATE = _measure("least decay rate", least_decay_rate, damping=False)
