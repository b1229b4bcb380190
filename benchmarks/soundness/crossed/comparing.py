"""Sets one row of a report against the oracle."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from benchmarks.soundness.crossed import features as f
from benchmarks.soundness.crossed import systems
from benchmarks.soundness.crossed.readings import Closed, Question, Span, read, singular_values
from benchmarks.soundness.crossed.sets import Member
from benchmarks.soundness.crossed.trials import Case, inner_question
from benchmarks.soundness.crossed.truths import breaks
from benchmarks.soundness.crossed.undecidable import excuse

Row = dict[str, Any]
Finding = tuple[str, str]  # an outcome, and what led to it
DISAGREES = "robustkit disagrees with itself"
_ON_DATA = 2e-3  # a bracket on data leaves out what lies between the points if that is within the tolerance
_PRINTED = 1e-3  # relative: what the short decimals of a reported member may cost
_MARGINAL = 1e-4  # the decay rate up to which a reported member counts as being on the stability boundary
_SIDES = {"least": "min", "greatest": "max"}


def overlap(lower: float, upper: float, span: Span, error: float = 0.0) -> bool:
    return lower <= span.high * (1 + error) and span.low * (1 - error) <= upper


def _state(span: Span, side: str, limit: float) -> str:
    """Whether a limit is "met" or "broken" by every value of the span, or "" if neither."""
    if side == "min":
        return "met" if span.low >= limit else "broken" if span.high < limit else ""
    return "met" if span.high <= limit else "broken" if span.low > limit else ""


def compared(case: Case, question: Question, row: Row, derived: dict[str, Any]) -> Finding:
    features, truth, verdict = case.loop.features, case.truth, row["verdict"]
    if row["message"].startswith(DISAGREES):
        return "disagrees with itself", ""
    if any(row[side] != case.limits.get(side) for side in ("min", "max")) or row["covers"] != f.covers(features):
        return "wrong verdict", "The row has other limits than the spec, or covers something else."
    error = _ON_DATA if features["source"] == "data" else 0.0
    known = {side: Span(span.low * (1 - error), span.high * (1 + error)) for side, span in truth.known.items()}
    states = {side: "broken" if truth.unstable else _state(known[side], side, x) for side, x in case.limits.items()}
    if verdict == "pass" and "broken" in states.values():
        return ("search misses" if row["evidence"] == "search" else "wrong verdict"), "The oracle breaks a limit."
    if verdict == "fail" and set(states.values()) == {"met"}:
        return "wrong verdict", "The oracle meets every limit."
    for part in filter(None, (row, row["other_side"])):
        sides = [_SIDES[part["extreme"]]] if part["extreme"] else list(case.limits)
        if not any(overlap(part["lower"], part["upper"], known[side]) for side in sides) and not _by_instability(part):
            return "bracket misses", ""
        if part["worst_case"] and (fault := _against_its_member(case, question, part, sides, derived)):
            return "false example", fault
    if verdict == "fail" and row["evidence"] == "counterexample" and not row["counterexample"]:
        return "false example", "There is none."
    if verdict != "inconclusive":
        return "right", ""
    undecided = [part for part in (row, row["other_side"]) if part and part["verdict"] == "inconclusive"]
    inside = [side for side, limit in case.limits.items() if row["lower"] <= limit <= row["upper"]]
    sides = [_SIDES[part["extreme"]] for part in undecided if part["extreme"]] or inside or list(case.limits)
    certain = "broken" in states.values() and question.check != f.PROBABILITY and f.covers(features) != "samples"
    reasons = [""] if certain else [excuse(case, question, side, row) for side in sides]
    return ("left open", reasons[0]) if all(reasons) else ("inconclusive", "")


def _by_instability(part: Row) -> bool:
    """An unstable member fails either limit, and the row shows that in place of a value. The member is checked."""
    return (
        bool(part["counterexample"]) and part["verdict"] == "fail" and (part["upper"] == 0 or part["lower"] == math.inf)
    )


def _fitted(derived: dict[str, Any], step: float) -> systems.System:
    """The weight of a cover, from the expression that the report prints."""
    text = derived["uncertainty 'D'"]["text"][0].removeprefix("weight:").strip(' "')
    weight, s, z = sympy.together(sympy.sympify(text, rational=True)), *sympy.symbols("s z")
    x = z if weight.has(z) else s
    system = systems.transfer(
        *([float(c) for c in sympy.Poly(side, x).all_coeffs()] for side in sympy.fraction(weight))
    )
    return system if x == z else systems.emulated(system, step)


def _member(loop: Any, record: Row) -> Member:
    """The reported member, with its size as the oracle measures it. An unstable block has no finite size."""
    values, block = record["parameters"], None
    sizes = [abs(loop.set.parameters[name].delta(value)) for name, value in values.items()]
    if parts := record["blocks"].get("D"):
        n, D = len(parts["A"]), np.array(parts["D"], float)
        shapes = {"A": (n, n), "B": (n, len(D)), "C": (len(D), n)}
        block = systems.state_space(*(np.reshape(parts[name], shape) for name, shape in shapes.items()), D)
        poles = np.linalg.eigvals(block.A)
        stable = np.all(np.abs(poles) < 1 if loop.step else poles.real < 0)
        peak = Closed(loop, Member()).peak(lambda x: singular_values(block.at(x))[:, 0])
        sizes.append(peak if stable else math.inf)
        block = block if peak else None
    return Member(values, block, size=max(sizes, default=0.0))


def _against_its_member(case: Case, question: Question, part: Row, sides: list[str], derived: dict[str, Any]) -> str:
    """What is wrong with the member that the row names: it must be in the set, and attain its end of the bracket."""
    loop, check, lower, upper = case.loop, question.check, part["lower"], part["upper"]
    if check == "small_gain":
        return ""  # which need not be attained
    if loop.features["uncertainty"] == "cover":
        loop = replace(loop, fitted=_fitted(derived, loop.step))
    member = _member(loop, part["worst_case"])
    error = _PRINTED + (_ON_DATA if loop.features["source"] == "data" else 0.0)
    if check in f.BY_SIZE:
        claimed = upper if check == "performance_margin" else 1 / lower if lower else math.inf
        if claimed and member.size > claimed * (1 + error):
            return f"Its member has the size {member.size:.6g}."
        return "" if breaks(loop, member, question, lower, _MARGINAL) else "Its member breaks nothing."
    if member.size > 1 + _PRINTED:
        return f"Its member has the size {member.size:.6g}."
    limits = case.limits
    if check == f.PROBABILITY:
        question, limit = inner_question(question)
        limits, sides, lower, upper = {"max": limit}, ["max"], 0.0, math.inf
    elif check == "nominal_stability" and lower > 0:
        return "" if breaks(loop, member, question, math.inf, _MARGINAL) else "Its member is stable."
    reading = read(loop, member, question, _MARGINAL)
    if reading is None:
        return "" if part["verdict"] == "fail" or check == f.PROBABILITY else "Its member is unstable."
    if not any(overlap(lower, upper, reading[side], error) for side in sides):
        return f"Its member gives {reading}."
    if part["counterexample"] and all(_state(reading[side], side, limits[side]) == "met" for side in sides):
        return f"Its counterexample gives {reading}, which meets the limit."
    return ""
