"""The evidence that a row owes. Only its spec tells whether delays or measured data excuse it."""

import math

from robustkit.audit.forms import Fields, require
from robustkit.audit.table import Rule, entry_of
from robustkit.challenge.closing import random_closing
from robustkit.challenge.member_loop import MemberLoop
from robustkit.reference.algebra.tree import Delay, Measured, Model
from robustkit.reference.requirements import StatedRow, stated_rows
from robustkit.reference.spec import ReferenceSpec


def require_owed_evidence(row: Fields, spec: ReferenceSpec) -> None:
    """A row that has lost its certificate is not left to the reference, whose sweep could miss a narrow peak."""
    stated = stated_rows(spec)[row["id"]]
    if row["evidence"] == "data":
        require(_holds(Measured, stated, spec), "its evidence is 'data', but nothing in its loop is measured")
    elif entry_of(row).rule is Rule.BINOMIAL:
        require(any(each["type"] == "samples" for each in row["certificates"]), "it lacks its counts")
    elif row["verdict"] != "inconclusive" and _lacks_a_certificate(row, stated):
        require(_holds(Delay, stated, spec), "it lacks the certificate that such a row has")


def _holds(kind: type[Model], stated: StatedRow, spec: ReferenceSpec) -> bool:
    """Whether the loop or a weight has a part of this kind. Over the set, a random member has every part."""
    subject = MemberLoop.of(spec) if stated.covers == "nominal" else random_closing(spec).subject
    parts = (subject.loop.H, *stated.weights(subject.member, subject.loop))
    return any(isinstance(node, kind) for part in parts for node in part.walk())


def _lacks_a_certificate(row: Fields, stated: StatedRow) -> bool:
    """Of a nominal row, or one of small gain. A value at the end of its scale, such as a gain of 0, needs none."""
    rule, lower, upper = entry_of(row).rule, row["lower"], row["upper"]
    if rule is None or (stated.covers != "nominal" and rule is not Rule.SMALL_GAIN):
        return False
    if rule is Rule.GAIN_RANGE and row["verdict"] == "pass":
        owed = {least for least, limit in ((True, row["min"]), (False, row["max"])) if limit and upper > 0}
        return not owed <= {each["least"] for each in row["certificates"] if each["type"] == "gain"}
    if row["certificates"] or (rule is Rule.DAMPING and upper >= 1):  # which a loop with no pole has
        return False
    proved = {Rule.PEAK_GAIN: [upper], Rule.SMALL_GAIN: [upper], Rule.GAIN_RANGE: [lower, upper]}.get(rule, [lower])
    return rule is Rule.POLE_COUNT or all(0 < end < math.inf for end in proved)
