"""Members of the set against a row's bracket: corners, random ones, a cover's models and the reported worst case."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from robustkit.challenge.claims import (
    Objection,
    is_unstable,
    outside,
    require_stable,
    require_stable_member,
    require_value,
    unstable_in_map,
)
from robustkit.challenge.estimates.question import Estimate, Question
from robustkit.challenge.estimates.table import ESTIMATES, PEAK_GAINS
from robustkit.challenge.findings import Disagreement, Fields, Part
from robustkit.challenge.member_loop import NOMINAL, MemberLoop
from robustkit.challenge.on_data import require_regular
from robustkit.challenge.switching import require_stable_when_switched
from robustkit.reference.errors import NoOpinion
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
    """Of one side of a row. Each of its parts yields the words for what it has compared."""

    spec: ReferenceSpec
    stated: StatedRow
    row: Fields
    thorough: bool

    @property
    def parts(self) -> list[Part]:
        """One that the reference cannot evaluate does not stop the others."""
        if self.stated.covers == "nominal":
            return self.one_loop(MemberLoop.of(self.spec))
        parts: list[Part] = (
            [self._stable_members, self._values_of_members, self._varying] if self.stated.covers == "set" else []
        )
        return [*parts, self._attained] if self.row.get("worst_case") and (self.thorough or not parts) else parts

    @property
    def _passes(self) -> bool:
        return bool(self.row["verdict"] == "pass")

    def _question(self, subject: MemberLoop, is_named: bool = False) -> Question:
        return Question(subject, self.stated, self.row, self.thorough, is_named)

    def _named(self, factor: float) -> MemberLoop:
        return MemberLoop(self.spec, UncertaintySet.of(self.spec).named(self.row["worst_case"], factor))

    def _limits(self, value: Estimate) -> str:
        """A pass says that both are met."""
        if not self._passes:
            return ""
        of_the_worst = self.stated.check == "worst_case_gain"  # whose `min` is not a limit on each member
        low, high = None if of_the_worst else self.row["min"], self.row["max"]
        return outside(value.least, low, None, "its limit") or outside(value.greatest, None, high, "its limit")

    def one_loop(self, subject: MemberLoop) -> list[Part]:
        return [partial(self._stability, subject), partial(self._value, subject)]

    def _stability(self, subject: MemberLoop) -> Iterator[str]:
        stated, lower, upper = self.stated, self.row["lower"], self.row["upper"]
        is_count = stated.check == "nominal_stability"
        if stated.is_open_loop(subject.loop):
            return
        if upper == 0 if is_count else self._passes and (stated.check != "region_of_attraction" or lower):
            require_stable(subject, "it takes the loop for stable")
            yield "stability"
        elif is_count and lower > 0 and not subject.may_be_unstable:
            raise Disagreement(f"it counts unstable poles, but {subject.words} the loop is stable")
        elif (is_count or self._may_be_broken(subject)) and is_unstable(subject):
            yield "instability"

    def _value(self, subject: MemberLoop) -> Iterator[str]:
        lower, upper = self.row["lower"], self.row["upper"]
        if self.stated.check not in ESTIMATES or self._may_be_broken(subject) or (lower <= 0 and upper == math.inf):
            return

        def objection(value: Estimate) -> str:
            shown = [
                side for side, limit in zip(value, (self.row["min"], self.row["max"]), strict=True) if limit is not None
            ]
            faults = [outside(side, lower, upper, "the end of its bracket") for side in shown or [value.greatest]]
            return (faults[-1] if all(faults) else "") or self._limits(value)

        require_value(self._question(subject, subject.values is NOMINAL), objection)
        yield "value"

    def _may_be_broken(self, subject: MemberLoop) -> bool:
        """Whether the row fails with the value that any unstable loop or map has, and this may be one."""
        if self.row["verdict"] != "fail" or not (self.row["lower"] == math.inf or self.row["upper"] <= 0):
            return False
        unbounded = self.row["lower"] == math.inf and self.stated.check not in MARGINS
        is_weighted = unbounded and (
            self.stated.is_open_loop(subject.loop) or self.stated.weights(subject.member, subject.loop)
        )
        return bool(is_weighted) or self.stated.check == "region_of_attraction" or subject.may_be_unstable

    @cached_property
    def _claim(self) -> tuple[float, Objection | None]:
        """The size up to which every member is said to be stable, and what is said of its value."""
        check, row, lower, upper = self.stated.check, self.row, self.row["lower"], self.row["upper"]
        if check in _BY_MU:
            size, gain = 1 / upper if upper else math.inf, upper
        elif check == "performance_margin":
            size, gain = lower, self._question(MemberLoop.of(self.spec)).number("gain", 1.0)
        if check in (*_BY_MU, "performance_margin"):
            claim = "the gain that it proves"
            limit = row["min"] if check == "performance_margin" else row["max"] and 1 / row["max"]
            whole_set = self._passes and (limit or 0) >= 1
            return max(size * _INSIDE, whole_set), (
                lambda value: outside(value.greatest, None, gain, claim)
            ) if check in ESTIMATES else None
        if check == "nominal_stability":
            return float(upper == 0 and row.get("extreme") != "least"), None
        low, high = (None, None) if self._is_of_either_side else (lower, None) if self._is_least else (None, upper)

        def objection(value: Estimate) -> str:
            return outside(value.least, low, high, "the end of its bracket") or self._limits(value)

        says_something = lower > 0 if self._is_least else upper < math.inf and (upper > 0 or check in PEAK_GAINS)
        return float(self._passes or (says_something and check in PEAK_GAINS and not self._is_least)), objection

    @property
    def _is_of_either_side(self) -> bool:
        """With two limits on data, a row does not say whose bracket it shows."""
        return (
            not self.row.get("extreme")
            and None not in (self.row["min"], self.row["max"])
            and self.row["evidence"] == "data"
        )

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

    @cached_property
    def _claimed_members(self) -> list[MemberLoop]:
        """The reported worst case comes first: as it is, or for mu scaled to just inside what is proved."""
        size, example = self._claim[0], self.row.get("worst_case")
        if not size > 0:
            return []
        members = self._members(min(size, 1.0))
        if example and (own := self._size_of(example)) > 0:
            scaled = self.stated.check in (*_BY_MU, "performance_margin")
            return [self._named(min(size, _FARTHEST) / own if scaled else min(1 / own, 1.0)), *members]
        return members

    def _for_each_member(self, test: Callable[[MemberLoop], None], words: str) -> Iterator[str]:
        """Some may have no loop, as where a delay is negative outside the set."""
        obstacles = []
        for subject in self._claimed_members:
            try:
                test(subject)
            except (NoOpinion, np.linalg.LinAlgError, ArithmeticError) as obstacle:
                obstacles.append(obstacle)
        if obstacles and len(obstacles) == len(self._claimed_members):
            raise obstacles[-1]
        yield from [words] if self._claimed_members else []

    def _stable_members(self) -> Iterator[str]:
        if self._claim[0] > 0 and self.row["evidence"] == "data":
            require_regular(self.spec, self._claim[0])
        yield from self._for_each_member(require_stable_member, "stability of members")

    def _values_of_members(self) -> Iterator[str]:
        if objection := self._claim[1]:
            yield from self._for_each_member(
                lambda each: require_value(self._question(each), objection), "values of members"
            )

    def _varying(self) -> Iterator[str]:
        if self.spec.varying and self._claim[0] > 0:
            require_stable_when_switched(self.spec, min(self._claim[0], 1.0))
            yield "members that switch in time"

    def _size_of(self, example: Fields) -> float:
        ranges = UncertaintySet.of(self.spec).ranges
        deltas = [abs(own.delta(float(example["parameters"].get(name, own.nominal)))) for name, own in ranges.items()]
        return max([float(example["size"]), *(delta for delta in deltas if delta > 1)])

    def _attained(self) -> Iterator[str]:
        """The reported worst case has the ranges of the spec, and gives the bracket's other end."""
        subject = self._named(1.0)
        row, check, ranges = self.row, self.stated.check, UncertaintySet.of(self.spec).ranges
        for name, (low, _, high) in row["worst_case"]["ranges"].items():
            own = ranges.get(name)
            if own is None or not np.allclose([low, high], [own.low, own.high], rtol=1e-9, atol=1e-9 * (high - low)):
                raise Disagreement(f"its worst case takes '{name}' from {low:.7g} to {high:.7g}, and the spec does not")
        lower, upper = row["lower"], row["upper"]
        closed = self.stated.covers == "set" or not self.stated.is_open_loop(subject.loop)
        if self._passes and self.stated.covers == "samples" and closed:
            require_stable(subject, "it passes")
        if check in (*_BY_MU, "performance_margin"):
            try:
                yield from self._attained_by_mu(subject)
            except (NoOpinion, np.linalg.LinAlgError, ArithmeticError):
                if row["worst_case"]["size"] <= 1:  # outside the set it may well have no loop, as with a mass of 0
                    raise
            return
        if check not in ESTIMATES or check == "region_of_attraction" or (lower <= 0 and upper == math.inf):
            return
        if self._may_be_broken(subject) or len(unstable_in_map(self._question(subject))):
            return

        def objection(value: Estimate) -> str:
            return outside(value.least if self._is_least else value.greatest, lower, upper, "the end of its bracket")

        require_value(self._question(subject, is_named=True), objection)
        yield "worst case"

    def _attained_by_mu(self, subject: MemberLoop) -> Iterator[str]:
        """It must be unstable, or reach the gain."""
        check, lower, question = self.stated.check, self.row["lower"], self._question(subject, is_named=True)
        if subject.measured or not self.row["worst_case"]["size"] or (check != "performance_margin" and not lower):
            return
        if not (subject.may_be_unstable or self._named(1 / _INSIDE).may_be_unstable):  # past a pole at infinity
            if check not in ESTIMATES:
                raise Disagreement(f"{subject.words}, its worst case, the loop is stable")
            gain = question.number("gain", 1.0) if check == "performance_margin" else lower
            require_value(
                question,
                lambda value: outside(value.greatest, gain, None, "the gain that its worst case is said to reach"),
            )
        yield "worst case"
