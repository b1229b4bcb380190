"""One side of a row: one bracket, with its own limit, certificates and worst case."""

import math
from dataclasses import dataclass

from robustkit.challenge.claims import outside
from robustkit.challenge.estimates.question import Estimate, Question
from robustkit.challenge.findings import Fields
from robustkit.challenge.member_loop import MemberLoop
from robustkit.reference.requirements import MARGINS, StatedRow
from robustkit.reference.spec import ReferenceSpec
from robustkit.reference.uncertainty_set import UncertaintySet

SCALING_THE_SET = ("small_gain", "robust_stability", "robust_performance", "performance_margin")
JUST_INSIDE = 0.999  # of the size up to which such a check claims something
_LESS_IS_WORSE = (*MARGINS, "damping", "decay_rate", "region_of_attraction")


@dataclass(frozen=True, eq=False)
class Side:
    spec: ReferenceSpec
    stated: StatedRow
    row: Fields
    thorough: bool

    @property
    def passes(self) -> bool:
        return bool(self.row["verdict"] == "pass")

    @property
    def bracket(self) -> tuple[float, float]:
        return self.row["lower"], self.row["upper"]

    @property
    def says_nothing(self) -> bool:
        return self.bracket[0] <= 0 and self.bracket[1] == math.inf

    @property
    def is_least(self) -> bool:
        """Whether the bracket is that of the least value over the set. Reports of version 0.1.0 do not say."""
        if extreme := self.row.get("extreme"):
            return bool(extreme == "least")
        only_min = self.row["max"] is None and self.row["min"] is not None
        return self.stated.check in _LESS_IS_WORSE or (only_min and self.stated.check == "nominal_performance")

    @property
    def owes_a_member(self) -> bool:
        """Whether an end of its bracket over the set can only have come from one."""
        check, (lower, upper) = self.stated.check, self.bracket
        if self.stated.covers != "set" or self.row["evidence"] == "data" or check == "region_of_attraction":
            return False
        if check in _LESS_IS_WORSE:
            return upper < math.inf if self.is_least else lower > 0
        return lower >= 1 if check == "nominal_stability" else lower == math.inf and check != "performance_margin"

    def question(self, subject: MemberLoop, is_named: bool = False) -> Question:
        return Question(subject, self.stated, self.row, self.thorough, is_named)

    def worst_case(self, factor: float = 1.0) -> MemberLoop:
        return MemberLoop(self.spec, UncertaintySet.of(self.spec).named(self.row["worst_case"], factor))

    def against_limits(self, value: Estimate) -> str:
        """A pass says that both are met."""
        if not self.passes:
            return ""
        of_the_worst = self.stated.check == "worst_case_gain"  # whose `min` is not a limit on each member
        low, high = None if of_the_worst else self.row["min"], self.row["max"]
        return outside(value.least, low, None, "its limit") or outside(value.greatest, None, high, "its limit")

    def may_be_broken(self, subject: MemberLoop) -> bool:
        """Whether the row fails with the value that any unstable loop or map has, and this member may be one."""
        (lower, upper), stated = self.bracket, self.stated
        if self.row["verdict"] != "fail" or not (lower == math.inf or upper <= 0):
            return False
        has_own_poles = stated.is_open_loop(subject.loop) or any(
            each.dynamic for each in stated.weights(subject.member, subject.loop)
        )
        if lower == math.inf and stated.check not in MARGINS and has_own_poles:
            return True
        return stated.check == "region_of_attraction" or subject.may_be_unstable


def sides_of(spec: ReferenceSpec, stated: StatedRow, row: Fields, thorough: bool) -> list[Side]:
    """A worst case has a bracket for each limit: that of the least value for `min`, and of the greatest for `max`."""
    rows = [row]
    if row.get("extreme") and (other := row.get("other_side")):
        other = {**row, **other, "lower": float(other["lower"]), "upper": float(other["upper"])}
        rows = [{**side, "max" if side["extreme"] == "least" else "min": None} for side in (row, other)]
    return [Side(spec, stated, each, thorough) for each in rows]
