"""Relations between two runs of robustkit, which need no oracle. Each gives what is wrong, or ""."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import robustkit
from benchmarks.soundness.crossed import features as f
from benchmarks.soundness.crossed.cancellations import a_pole_that_cancels_changes_only_the_notes
from benchmarks.soundness.crossed.comparing import Row, overlap
from benchmarks.soundness.crossed.plants import one_of
from benchmarks.soundness.crossed.readings import Question, Span
from benchmarks.soundness.crossed.trials import Case, spec_of
from benchmarks.soundness.loops import Random

Relation = Callable[[Case, Question, Row, Random], str]
_WIDER = 1.25
_FAST_STEP, _FAST_ERROR = 1e-4, 0.01  # half a sample of lag costs 1e-4 rad at a crossover near 1 rad/s
_SMOOTH_IN_THE_STEP = (
    *f.PEAKS,
    *f.ROBUST,
    *f.INTERACTION,
    "phase_margin",
    "disk_margin",
    "coprime_margin",
    "loop_gain",
)
_SMOOTH_IN_THE_STEP += ("bandwidth", "crossover_frequency", "decay_rate", "steady_state_error")
_ROUNDING = 1e-6


def _run(loop: Any, question: Question, limits: dict[str, float], overrides: dict[str, Any] | None = None) -> Row:
    return _row_of(robustkit.verify(spec_of(loop, question, limits), overrides=overrides))


def _row_of(report: robustkit.Report) -> Row:
    """Of a gang of four, the one that has the limit."""
    return next(each for each in report.results if (each.min, each.max) != (None, None)).to_dict()


def _with(loop: Any, **features: str) -> Any:
    return replace(loop, features={**loop.features, **features})


def _told(other: Row) -> str:
    return f"The other run gives {other['verdict']}, [{other['lower']:.10g}, {other['upper']:.10g}]. {other['message']}"


def _grows(question: Question, row: Row) -> bool:
    """Whether the row's value is a greatest one, which more uncertainty can only raise."""
    if question.check == "nominal_performance" and not row["extreme"]:  # on data, `min` alone is on the best member
        return row["max"] is not None
    return row["extreme"] == "greatest" if row["extreme"] else question.check != "performance_margin"


def _is_beyond(question: Question, row: Row, other: Row) -> bool:
    """Whether the other value is certainly further out than the row's extreme."""
    if _grows(question, row):
        return other["lower"] > row["upper"] * (1 + _ROUNDING)
    return other["upper"] < row["lower"] * (1 - _ROUNDING)


def _own_limits(case: Case, row: Row) -> dict[str, float]:
    """The limit of the side that the row shows."""
    side = {"least": "min", "greatest": "max"}.get(row["extreme"])
    return {side: case.limits[side]} if side else case.limits


def _unstable(row: Row) -> bool:
    return row["verdict"] == "fail" and (row["upper"] == 0 or row["lower"] == math.inf)


def a_wider_set_is_never_better(case: Case, question: Question, row: Row, _: Random) -> str:
    wider = _run(case.loop.widened(_WIDER), question, _own_limits(case, row))
    if _unstable(wider) or (_unstable(row) and wider["verdict"] != "pass"):
        return ""
    return _told(wider) if _unstable(row) or _is_beyond(question, wider, row) else ""


def a_loop_and_its_diagram_agree(case: Case, question: Question, row: Row, _: Random) -> str:
    other = _run(_with(case.loop, form=_other_form(case.loop.features)), question, case.limits)
    same_side = other["extreme"] == row["extreme"]
    apart = same_side and not overlap(other["lower"], other["upper"], Span(row["lower"], row["upper"]), _ROUNDING)
    return _told(other) if apart or {other["verdict"], row["verdict"]} == {"pass", "fail"} else ""


def a_pinned_member_lies_inside_the_bracket(case: Case, question: Question, row: Row, random: Random) -> str:
    loop = _with(case.loop, worst_case="nominal")
    pins: dict[str, Any] = {name: each.value(round(random.uniform(-1, 1), 2)) for name, each in loop.parameters.items()}
    if loop.features["uncertainty"] in f.DYNAMIC:
        pins["D"] = one_of(random, "1", "-1", "(1 - s)/(1 + s)", "(s - 2)/(s + 2)") + f"*eye({loop.size})"
    limits = _own_limits(case, row)
    if question.check == "worst_case_gain":
        loop, question = _with(loop, check="nominal_performance"), replace(question, check="nominal_performance")
        row, limits = {**row, "extreme": "greatest"}, {"max": case.limits.get("max", 1e9)}
    pinned = _run(loop, question, limits, pins)
    if _unstable(row) or (_unstable(pinned) and row["verdict"] != "pass"):
        return ""
    contradicts = pinned["verdict"] == "fail" and row["verdict"] == "pass" and limits.keys() <= case.limits.keys()
    return f"With {pins}: {_told(pinned)}" if contradicts or _is_beyond(question, row, pinned) else ""


def fast_sampling_tends_to_the_continuous_result(case: Case, question: Question, row: Row, _: Random) -> str:
    other = _run(
        replace(_with(case.loop, time="held"), step=_FAST_STEP, rule="tustin"), question, _own_limits(case, row)
    )
    near = Span(row["lower"], row["upper"] + _FAST_STEP)
    return "" if overlap(other["lower"], other["upper"], near, _FAST_ERROR) else _told(other)


def a_relative_error_is_the_plant_times_its_weight(case: Case, question: Question, row: Row, _: Random) -> str:
    """G (1 + W Δ) is G + W G Δ, for a scalar G, whether it is held or not."""
    spec = spec_of(case.loop, question, _own_limits(case, row))
    entry = spec["uncertainty"]["D"]
    weight = f"({entry['weight']})*{entry.get('applies_to', 'plant')}"
    other = robustkit.verify({**spec, "uncertainty": {"D": {**entry, "kind": "additive", "weight": weight}}})
    found = _row_of(other)
    return "" if overlap(found["lower"], found["upper"], Span(row["lower"], row["upper"]), _ROUNDING) else _told(found)


def _other_form(features: f.Features) -> str:
    return "diagram" if features["form"] == "standard" else "standard"


ALWAYS = (a_relative_error_is_the_plant_times_its_weight,)  # it applies to so few draws that each of them gets it


def relations_for(case: Case, question: Question) -> list[Relation]:
    features, check, found = case.loop.features, question.check, list[Relation]()
    covers, level = f.covers(features), features["uncertainty"]
    either_side = (check, covers, features["source"], features["limits"]) == (
        "nominal_performance",
        "set",
        "data",
        "both",
    )
    if covers == "samples" or either_side:  # on data such a row does not say whose bracket it shows
        return found
    recentred = check in f.BY_SIZE and any(each.at_an_end for each in case.loop.parameters.values())
    if covers == "set" and level != "cover" and not recentred and check != "small_gain":
        found.append(a_wider_set_is_never_better)
    if covers == "set" and check not in f.BY_SIZE:
        found.append(a_pinned_member_lies_inside_the_bracket)
    open_loop = question.keys.get("of") in ("L", "plant")
    if not open_loop and check != "small_gain" and not f.refusals({**features, "form": _other_form(features)}):
        found.append(a_loop_and_its_diagram_agree)
    plain = (features["time"], features["delay"], features["source"]) == ("continuous", "none", "model")
    one_value = features["limits"] != "both" or check not in ("loop_gain", "crossover_frequency")
    if (
        plain
        and one_value
        and check in _SMOOTH_IN_THE_STEP
        and check != "small_gain"
        and level not in ("cover", *f.VARYING)
    ):
        found.append(fast_sampling_tends_to_the_continuous_result)
    relative = level in ("input_multiplicative", "output_multiplicative") and features["size"] == "1x1"
    if (
        relative
        and check in ("robust_stability", "robust_performance", "worst_case_gain")
        and features["source"] == "model"
    ):
        found.append(a_relative_error_is_the_plant_times_its_weight)
    if covers == "nominal" and features["source"] == "model" and level != "cover" and check != f.BASIN:
        found.append(a_pole_that_cancels_changes_only_the_notes)
    return found
