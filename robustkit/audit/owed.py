"""The evidence that a row owes. Only its spec tells whether delays or measured data excuse it."""

import math

import numpy as np

from robustkit.audit.forms import Fields, require
from robustkit.audit.table import Rule, entry_of
from robustkit.reference.algebra.tree import Delay, Measured, Model
from robustkit.reference.loop import loop_of
from robustkit.reference.member import Member, nominal
from robustkit.reference.requirements import StatedRow, stated_rows
from robustkit.reference.spec import ReferenceSpec
from robustkit.reference.uncertainty_set import UncertaintySet


def require_owed_evidence(row: Fields, spec: ReferenceSpec) -> None:
    """A row that has lost its certificate is not left to the reference, whose sweep could miss a narrow peak."""
    stated = stated_rows(spec)[row["id"]]
    if row["evidence"] == "data":
        corner = next(UncertaintySet.of(spec).corners(1.0, 2, np.random.default_rng(0)))
        member = nominal(spec) if stated.covers == "nominal" else Member(spec, corner)
        require(_holds(Measured, stated, member), "its evidence is 'data', but nothing in its loop is measured")
    elif row["verdict"] != "inconclusive" and _lacks_a_certificate(row, stated):
        excused = stated.covers == "nominal" and _holds(Delay, stated, nominal(spec))
        require(excused, "it lacks the certificate that such a row has")


def _holds(kind: type[Model], stated: StatedRow, member: Member) -> bool:
    """Whether the loop or a weight has a part of this kind."""
    loop = loop_of(member)
    return any(isinstance(node, kind) for part in (loop.H, *stated.weights(member, loop)) for node in part.walk())


def _lacks_a_certificate(row: Fields, stated: StatedRow) -> bool:
    """Of a nominal row, or one of small gain. A value at the end of its scale, such as a gain of 0, needs none."""
    rule, lower, upper = entry_of(row).rule, row["lower"], row["upper"]
    if rule is None or (stated.covers != "nominal" and rule is not Rule.SMALL_GAIN):
        return False
    if rule is Rule.GAIN_RANGE and row["verdict"] == "pass":
        owed = {least for least, limit in ((True, row["min"]), (False, row["max"])) if limit and upper > 0}
        return not owed <= {each["least"] for each in row["certificates"] if each["type"] == "gain"}
    has_no_pole = rule is Rule.DAMPING and upper >= 1
    return not row["certificates"] and (rule is Rule.POLE_COUNT or (0 < lower <= upper < math.inf and not has_no_pole))
