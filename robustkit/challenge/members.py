"""Members of the set against a row's bracket: corners, random ones, a cover's models and the reported worst case."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from robustkit.challenge.claims import Objection, outside, require_stable, require_value, unstable_in_map
from robustkit.challenge.estimates.question import Estimate, Question
from robustkit.challenge.estimates.table import ESTIMATES, PEAK_GAINS
from robustkit.challenge.findings import Disagreement, Fields
from robustkit.challenge.member_loop import MemberLoop
from robustkit.challenge.special_members import require_regular_on_data, require_stable_when_switched
from robustkit.reference.errors import NoOpinion, NotAtHand
from robustkit.reference.member import Values
from robustkit.reference.requirements import MARGINS, StatedRow
from robustkit.reference.spec import ReferenceSpec
from robustkit.reference.uncertainty_set import UncertaintySet

_INSIDE = 0.999  # of the size up to which a row claims something
_FARTHEST = 3.0  # the largest size that is tried
_CORNERS, _RANDOM = {False: 4, True: 16}, {False: 1, True: 8}  # by whether it is thorough
_LESS_IS_WORSE = (*MARGINS, "damping", "decay_rate", "region_of_attraction")
_BY_MU = ("small_gain", "robust_stability", "robust_performance")


@dataclass(frozen=True, eq=False)
class Challenge:
    """Of one side of a row. Each method yields the words for what it has compared."""

    spec: ReferenceSpec
    stated: StatedRow
    row: Fields
    thorough: bool

    def run(self) -> Iterator[str]:
        if self.stated.covers == "nominal":
            yield from self.one_loop(MemberLoop.of(self.spec))
        elif self.stated.covers == "set":
            yield from self._over_the_set()
        if (
            self.stated.covers != "nominal"
            and self.row.get("worst_case")
            and (self.thorough or self.stated.covers != "set")
        ):
            yield from self._attained(self._named(1.0))

    @property
    def _passes(self) -> bool:
        return bool(self.row["verdict"] == "pass")

    def _question(self, subject: MemberLoop) -> Question:
        return Question(subject, self.stated, self.row, self.thorough)

    def _named(self, factor: float) -> MemberLoop:
        return MemberLoop(self.spec, UncertaintySet.of(self.spec).named(self.row["worst_case"], factor))

    def _limits(self, value: Estimate) -> str:
        """A pass says that both are met."""
        if not self._passes:
            return ""
        low, high = self.row["min"], self.row["max"]
        return outside(value.least, low, None, "its limit") or outside(value.greatest, None, high, "its limit")

    def one_loop(self, subject: MemberLoop) -> Iterator[str]:
        stated, lower, upper = self.stated, self.row["lower"], self.row["upper"]
        closed = not stated.is_open_loop(subject.loop)
        if stated.check == "nominal_stability":
            yield from self._count(subject)
            return
        if closed and self._passes and not subject.measured and (stated.check != "region_of_attraction" or lower):
            require_stable(subject, "it passes")
            yield "stability"
        if self._may_be_broken(subject) or (lower <= 0 and upper == math.inf):
            yield from ["instability"] if closed and not subject.measured and len(subject.unstable) else []
            return

        def objection(value: Estimate) -> str:
            shown = [
                side for side, limit in zip(value, (self.row["min"], self.row["max"]), strict=True) if limit is not None
            ]
            faults = [outside(side, lower, upper, "the end of its bracket") for side in shown or [value.greatest]]
            return (faults[-1] if all(faults) else "") or self._limits(value)

        require_value(self._question(subject), objection)
        yield "value"

    def _may_be_broken(self, subject: MemberLoop) -> bool:
        """Whether the row fails with the value that any unstable loop or map has, and this may be one."""
        if self.row["verdict"] != "fail" or not (self.row["lower"] == math.inf or self.row["upper"] == 0):
            return False
        unbounded = self.row["lower"] == math.inf and self.stated.check not in MARGINS
        is_weighted = unbounded and (
            self.stated.is_open_loop(subject.loop) or self.stated.weights(subject.member, subject.loop)
        )
        return bool(is_weighted) or self.stated.check == "region_of_attraction" or subject.may_be_unstable

    def _count(self, subject: MemberLoop) -> Iterator[str]:
        if subject.measured:
            raise NoOpinion("measured points alone do not show stability")
        if self.row["upper"] == 0:
            require_stable(subject, "it counts no unstable pole")
            yield "stability"
        elif self.row["lower"] > 0 and not subject.may_be_unstable:
            raise Disagreement(f"it counts unstable poles, but {subject.words} the loop is stable")
        elif len(subject.unstable):
            yield "instability"

    def _claim(self) -> tuple[float, Objection | None]:
        """The size up to which every member is said to be stable, and what is said of its value."""
        check, row, lower, upper = self.stated.check, self.row, self.row["lower"], self.row["upper"]
        if check in _BY_MU:
            size, gain = 1 / upper if upper else math.inf, upper
        elif check == "performance_margin":
            size, gain = lower, self._question(MemberLoop.of(self.spec)).number("gain", 1.0)
        if check in (*_BY_MU, "performance_margin"):
            claim = "the gain that it proves"
            return size * _INSIDE, (
                lambda value: outside(value.greatest, None, gain, claim)
            ) if check in ESTIMATES else None
        if check == "nominal_stability":
            return float(upper == 0 and row.get("extreme") != "least"), None
        low, high = (lower, None) if self._is_least else (None, upper)

        def objection(value: Estimate) -> str:
            return outside(value.least, low, high, "the end of its bracket") or self._limits(value)

        says_something = lower > 0 if self._is_least else upper < math.inf and (upper > 0 or check in PEAK_GAINS)
        return float(self._passes or (says_something and check in PEAK_GAINS and not self._is_least)), objection

    @property
    def _is_least(self) -> bool:
        """Whether the bracket is that of the least value over the set. Reports of version 0.1.0 do not say."""
        if extreme := self.row.get("extreme"):
            return bool(extreme == "least")
        only_min = self.row["max"] is None and self.row["min"] is not None
        return self.stated.check in _LESS_IS_WORSE or (only_min and self.stated.check == "nominal_performance")

    def _members(self, size: float) -> list[MemberLoop]:
        """Those of the stated set serve every row that claims as much."""
        spec, whole, centre = self.spec, UncertaintySet.of(self.spec), MemberLoop.of(self.spec)

        def draw() -> list[MemberLoop]:
            random, thorough = np.random.default_rng(0), self.thorough and not centre.large
            values: list[Values] = [*whole.corners(size, 2 if centre.large else _CORNERS[thorough], random)]
            values += [whole.random(size, centre.speeds, random) for _ in range(_RANDOM[thorough])]
            return [MemberLoop(spec, each) for each in (*values, *(whole.listed() if size == 1 else ()))]

        return spec.remembered(("members", size, self.thorough), draw)

    def _over_the_set(self) -> Iterator[str]:
        size, objection = self._claim()
        if not size > 0:
            return
        members, example = self._members(min(size, 1.0)), self.row.get("worst_case")
        measured = members[0].measured
        if example and (own := self._size_of(example)) > 0:
            scaled = self.stated.check in (*_BY_MU, "performance_margin")
            members = [self._named(min(size, _FARTHEST) / own if scaled else min(1 / own, 1.0)), *members]
        obstacles = []
        for subject in members:
            try:
                if not subject.measured:
                    require_stable(subject, "it says that every member is stable")
                if objection:
                    require_value(self._question(subject), objection)
            except NoOpinion as obstacle:  # as for a delay that is negative outside the set
                obstacles.append(obstacle)
        if len(obstacles) == len(members) or any(isinstance(each, NotAtHand) for each in obstacles):
            raise obstacles[-1]
        if measured and not objection:
            require_regular_on_data(self.spec, size)
        yield "members"
        if self.spec.varying and not measured:
            require_stable_when_switched(self.spec, min(size, 1.0))
            yield "switched members"

    def _size_of(self, example: Fields) -> float:
        ranges = UncertaintySet.of(self.spec).ranges
        deltas = [abs(own.delta(float(example["parameters"].get(name, own.nominal)))) for name, own in ranges.items()]
        return max([float(example["size"]), *(delta for delta in deltas if delta > 1)])

    def _attained(self, subject: MemberLoop) -> Iterator[str]:
        """The reported worst case has the ranges of the spec, and gives the bracket's other end."""
        row, check, ranges = self.row, self.stated.check, UncertaintySet.of(self.spec).ranges
        for name, (low, _, high) in row["worst_case"]["ranges"].items():
            own = ranges.get(name)
            if own is None or not np.allclose([low, high], [own.low, own.high], rtol=1e-9, atol=1e-9 * (high - low)):
                raise Disagreement(f"its worst case takes '{name}' from {low:.7g} to {high:.7g}, and the spec does not")
        lower, upper = row["lower"], row["upper"]
        closed = self.stated.covers == "set" or not self.stated.is_open_loop(subject.loop)
        if self._passes and self.stated.covers == "samples" and closed and not subject.measured:
            require_stable(subject, "it passes")
        if check not in ESTIMATES or check in ("robust_performance", "performance_margin", "region_of_attraction"):
            return
        if (
            self._may_be_broken(subject)
            or (lower <= 0 and upper == math.inf)
            or len(unstable_in_map(self._question(subject)))
        ):
            return

        def objection(value: Estimate) -> str:
            if self._is_least:
                return outside(value.least, None, upper, "what its worst case is said to give")
            return outside(value.greatest, lower, None, "what its worst case is said to give")

        require_value(self._question(subject), objection)
        yield "worst case"
