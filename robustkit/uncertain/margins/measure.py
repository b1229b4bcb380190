"""A quantity of one stable loop for which less is worse, such as a margin, and how to prove it over a set."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from robustkit.numerics.goal import Goal
from robustkit.numerics.limits import Limits
from robustkit.uncertain.certificates import Certificates
from robustkit.uncertain.loop_under_test import LoopUnderTest
from robustkit.uncertain.set_queries import Question


@dataclass(frozen=True)
class Reading:
    """A bracket on a measure, with its words."""

    lower: float
    upper: float
    frequency: float | None = None  # rad/s
    detail: str = ""  # follows the value in the message
    remark: str = ""  # a sentence of its own
    certificates: Certificates = ()  # of the lower end


@dataclass(frozen=True, eq=False)
class Measure:
    """`read` takes a stable loop. `questions` gives, for a level, what must hold for the whole set to reach it."""

    name: str
    read: Callable[[LoopUnderTest, Limits, Goal], Reading]
    questions: Callable[[LoopUnderTest, float], Iterable[Question]]
    floor: float = 0.0  # what any stable loop has
    ceiling: float = 1e6  # the highest level worth proving
    when_unstable: Callable[[LoopUnderTest], float] = lambda _: 0.0
    reach: float = math.inf  # `questions` has a meaning only below this level
    top: float = math.inf  # what no loop exceeds
    unit: Callable[[LoopUnderTest], float] = lambda _: 1.0  # of `ceiling`: for a time or a rate, the loop's own

    def highest_level(self, subject: LoopUnderTest) -> float:
        return self.ceiling * self.unit(subject)


def least(readings: Iterable[Reading]) -> Reading:
    """The worst of several channels."""
    found = list(readings)
    worst = min(found, key=lambda reading: reading.upper)
    proofs = sum((each.certificates for each in found), ()) if all(each.certificates for each in found) else ()
    return replace(worst, lower=min(each.lower for each in found), certificates=proofs)
