"""A relation on notes: an expression means its minimal realisation, and a note names each unstable pole it drops."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import robustkit
from benchmarks.soundness.crossed.comparing import Row
from benchmarks.soundness.crossed.plants import Loop, between, one_of
from benchmarks.soundness.crossed.readings import Question
from benchmarks.soundness.crossed.trials import Case
from benchmarks.soundness.loops import Random

_RULES = ("tustin", "euler_forward", "euler_backward", "zoh", "matched")  # the last takes only a scalar
_ANY_GAIN = 1e9


def _places(loop: Loop, spec: dict[str, Any]) -> Iterator[tuple[str, ...]]:
    """The keys that lead to each model in s."""
    in_s = loop.features["time"] != "discrete"
    if in_s:
        yield "systems", "G"
    if loop.rule != "z":
        yield ("controller",) if "controller" in spec else ("systems", "K")
    if loop.kind and (in_s or loop.features["uncertainty"] != "block"):
        yield "uncertainty", "D", "weight"
    yield "requirements", "row", "weight"


def _seen(spec: dict[str, Any]) -> tuple[str, int]:
    """The verdict, and the number of notes on a cancellation."""
    report = robustkit.verify(spec)
    return report["row"].verdict, sum("cancels" in note for note in report.specs[0]["notes"])


def a_pole_that_cancels_changes_only_the_notes(case: Case, _: Question, __: Row, random: Random) -> str:
    """Each model in turn is put between an unstable factor and its inverse. The controller gets any rule."""
    loop, spec = case.loop, case.loop.sections()
    path = {"of": "S"} if loop.features["form"] == "standard" else {"from": "do", "to": "y"}
    spec["requirements"] = {"row": {"check": "nominal_performance", **path, "weight": "1/(s + 1)", "max": _ANY_GAIN}}
    if loop.step and loop.rule != "z":
        spec["discretize"] = one_of(random, *(_RULES if loop.size == 1 else _RULES[:-1]))
    verdict, notes = _seen(spec)
    for *sections, key in _places(loop, spec):
        other = parent = deepcopy(spec)
        for section in sections:
            parent = parent[section]
        factor = f"((s - {between(random, 0.5, 3)})/(s + 7))"
        parent[key] = f"inv({factor})*({parent[key]})*{factor}"
        found = _seen(other)
        if found[0] != verdict or found[1] <= notes:
            return f"With {key}: {parent[key]}, a {verdict} with {notes} such notes becomes {found}."
    return ""
