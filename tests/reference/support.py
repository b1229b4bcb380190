"""The reference of a spec that is given as a dict."""

import numpy as np

from robustkit.reference.algebra.response import response
from robustkit.reference.loop import loop_of
from robustkit.reference.member import Member, Values
from robustkit.reference.requirements import stated_rows
from robustkit.reference.spec import ReferenceSpec
from robustkit.spec.cases import open_document, override_nodes


def reference(spec, overrides=None, derived=None):
    document = open_document(spec, {})
    return ReferenceSpec(document.sections, override_nodes(overrides), document.storage, derived or {})


def target(spec, values=None, **keys):
    """The map that a requirement with these keys is about."""
    row = {"check": "nominal_performance", **{key.rstrip("_"): value for key, value in keys.items()}}
    read = reference({**spec, "requirements": {"row": row}})
    member = Member(read, values or Values())
    return stated_rows(read)["row"].target(member, loop_of(member))


def at(model, frequency, step=0):
    """The value at a frequency in rad/s, which in discrete time is at z = exp(j ω T)."""
    w = 2j / step * np.tan(frequency * step / 2) if step else 1j * frequency
    return response(model, np.array([w]))[0]
