"""A direct search of the uncertainty set for the point where some nominal quantity is worst."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from typing import Generic, TypeVar

import numpy as np

from robustkit.errors import ModelError
from robustkit.model.floating.rounding import rounded
from robustkit.model.formula.kinds import Member
from robustkit.model.formula.unknowns import Unknown
from robustkit.model.formula.values import Rounding
from robustkit.numerics.arrays import Array
from robustkit.numerics.clock import out_of_time
from robustkit.uncertain.loop_under_test import LoopUnderTest
from robustkit.uncertain.members import Point, as_declared, member

T = TypeVar("T")

_CORNERS, _SCATTERED, _DESCENT_TRIALS = 32, 16, 100  # members tried at most, in each stage of a search
_SHORTEST_STEP = 1e-3  # of the pattern search, as a share of the half range
_RESOLUTION = 1e-6  # of the members tried: far below the shortest step, and still short to print
_GENERIC_RESOLUTION = 1e-12  # a point with so many random digits lies on no surface that a spec could write


def centre_of(subject: LoopUnderTest) -> Member:
    """The member from which margins count: the nominal one, unless a nominal value ends its range."""
    return {u: centre for u in subject.uncertain.unknowns if (centre := u.shifted_centre())}


def generic_direction(count: int) -> Array:
    """Arbitrary coordinates inside the set, each from 0.3 to 0.9 in size."""
    random = np.random.default_rng(1)
    direction: Array = random.uniform(0.3, 0.9, count) * random.choice((1, -1), count)
    return direction


def generic_point(subject: LoopUnderTest) -> Point:
    """A point at which nothing cancels by accident. The loop there has every mode that any member has."""
    unknowns = subject.uncertain.unknowns
    return {
        u: size * np.outer(generic_direction(u.rows), generic_direction(u.columns)) / (u.rows * u.columns)
        for u, size in zip(unknowns, generic_direction(len(unknowns)), strict=True)
    }


def at_generic_point(subject: LoopUnderTest) -> LoopUnderTest:
    """The member at `generic_point`."""

    def built() -> LoopUnderTest:
        values = member(generic_point(subject), Rounding(1, _GENERIC_RESOLUTION, 1.0))
        assert values is not None, "a parameter is finite inside its range"
        return subject.at({unknown: value.formula for unknown, value in values.items()})

    return subject.remembered("generic", built)


def loop_span(subject: LoopUnderTest) -> tuple[float, float]:
    """Roughly the frequencies, on the axis, at which the loop is active."""
    if subject.timebase.discrete:
        return 0.02 / subject.timebase.step, 2 / subject.timebase.step
    return rounded(subject.loop.form.proper.where(lambda slot: not isinstance(slot, Unknown))).span()


@dataclass(eq=False)
class Explorer(Generic[T]):
    """A search for the member whose outcome has the greatest `badness`.

    It tries corners, scattered points and a pattern search, from a fixed seed. Each member is exact and inside the set,
    so its outcome is attained. Nothing follows for the members that it does not try.
    """

    subject: LoopUnderTest
    evaluate: Callable[[LoopUnderTest], T]
    badness: Callable[[T], tuple[float, ...]]
    outcome: T = field(init=False)
    worst: Member = field(init=False, default_factory=dict)
    trials: int = 0
    tolerance: float = 0.0  # relative, of the outcome. The pattern search takes no shorter step than this either

    def __post_init__(self) -> None:
        self.outcome = self.evaluate(self.subject)
        self._unknowns = self.subject.uncertain.unknowns
        self._point: Point = {u: np.zeros((u.rows, u.columns)) for u in self._unknowns}
        self._random = np.random.default_rng(0)
        self._seen: set[str] = set()
        self._frequency = float(np.sqrt(np.prod(loop_span(self.subject))))

    def visit_member(self, values: Member) -> bool:
        """Whether it is worse than the worst so far. Once the row's time has run out, no member is tried."""
        key = repr([(unknown.name, value.texts) for unknown, value in values.items()])
        if key in self._seen or out_of_time():
            return False
        self._seen.add(key)
        self.trials += 1
        try:
            outcome = self.evaluate(self.subject.at({unknown: value.formula for unknown, value in values.items()}))
        except ModelError:  # no loop exists there; it is for robust stability to report that
            return False
        if self.badness(outcome) > self.badness(self.outcome):
            self.outcome, self.worst = outcome, values
            return True
        return False

    def visit(self, point: Point, frequency: float | None = None) -> bool:
        """Try the member at a point, scaled into the set. What the point leaves out stays as in the worst so far."""
        point = as_declared(point)
        inside = {
            u: point[u] / max(1, np.linalg.norm(point[u], 2)) if u in point else self._point[u] for u in self._unknowns
        }
        frequency = frequency if frequency and frequency < np.inf else self._frequency
        values = member(inside, Rounding(1, _RESOLUTION, frequency))
        if values is None or not self.visit_member(values):
            return False
        self._point, self._frequency = inside, frequency
        return True

    def corners(self) -> None:
        """The centre, the corners of the set or a sample of them, and a generic point."""
        count = len(self._unknowns)
        signs = (
            product((1, -1), repeat=count) if 2**count <= _CORNERS else self._random.choice((1, -1), (_CORNERS, count))
        )
        self.visit({unknown: np.zeros((unknown.rows, unknown.columns)) for unknown in self._unknowns})
        for corner in signs:
            self.visit({u: sign * u.corner(self._random) for u, sign in zip(self._unknowns, corner, strict=True)})
        self.visit(generic_point(self.subject))

    def scatter(self, count: int) -> None:
        for _ in range(count):
            draws = self._random.uniform(-1, 1, len(self._unknowns))
            pairs = zip(self._unknowns, draws, strict=True)
            self.visit({u: u.scattered(x, self._random) for u, x in pairs})

    def everywhere(self) -> None:
        self.corners()
        self.scatter(_SCATTERED)
        self.descend(_DESCENT_TRIALS)

    def descend(self, trials: int) -> None:
        """Pattern search: move along one coordinate at a time, with shorter steps when none helps."""
        step, end = 1.0, self.trials + trials
        while step > max(_SHORTEST_STEP, self.tolerance) and self.trials < end:
            moved = False
            for unknown in self._unknowns:
                moves = unknown.neighbours(self._point[unknown], step, self._random)
                moved |= any(self.trials < end and self.visit({**self._point, unknown: value}) for value in moves)
            step = step if moved else step / 3
