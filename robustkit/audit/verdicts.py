"""Whether a row's verdict follows from its bracket, and its limits from its statement."""

import math
import re

from robustkit.audit.forms import Record, require

_ALLOWANCE = 1e-9
_STRICT = ("robust_stability", "small_gain")
_NUMBER = re.compile(r"[0-9]+\.?[0-9]*([eE][-+]?[0-9]+)?")


def judged(row: Record, lower: float, upper: float) -> str:
    least, most = row["min"], row["max"]

    def under(value: float) -> bool:
        return most is None or (value < most if row["check"] in _STRICT else value <= most * (1 + _ALLOWANCE))

    def over(value: float) -> bool:
        return least is None or value >= least * (1 - _ALLOWANCE)

    if not (under(lower) and over(upper)):
        return "fail"
    return "pass" if under(upper) and over(lower) else "inconclusive"


def is_search(row: Record) -> bool:
    """Checks that are about the whole set anyway ignore `worst_case`."""
    asked = row.get("statement", {}).get("worst_case", "").lower() == "search"
    return asked and row["check"] not in (*_STRICT, "robust_performance", "worst_case_gain", "probability")


def require_verdict(row: Record, unstable: bool) -> None:
    """`unstable` says that the loop was shown to be so, which fails any closed-loop check."""
    lower, upper, verdict = row["lower"], row["upper"], row["verdict"]
    require(lower <= upper, "its lower bound is above its upper bound")
    statement = row.get("statement", {})
    for key in ("min", "max"):
        if _NUMBER.fullmatch(text := statement.get(key, "")):
            require(row[key] == float(text), f"its {key} is {row[key]}, but its requirement says {text}")
    if statement and not {"min", "max"} & statement.keys():
        require(
            row["min"] is None and row["max"] == (row["check"] != "nominal_stability"), "its limit is not the default"
        )
    require(row["evidence"] != "search" or is_search(row), "it rests on a search that its requirement does not ask for")
    require(verdict == "fail" or row["evidence"] != "counterexample", "it has a counterexample, but does not fail")
    expected = judged(row, lower, upper)
    if is_search(row) and verdict == "pass":  # only the end that was found is judged
        found = lower if upper == math.inf and row["max"] is not None else upper
        expected = judged(row, found, found)
    broken = (
        unstable
        or lower == math.inf
        or (upper == 0 and row["check"] != "nominal_stability")
        or (is_search(row) and row["evidence"] == "counterexample")
    )
    allowed = {expected, *["fail"] * broken, *["inconclusive"] * (lower <= 0 and expected == "pass" and upper > 0)}
    require(verdict in allowed, f"its verdict is {verdict}, but its bracket [{lower:.7g}, {upper:.7g}] says {expected}")
    require(verdict != "pass" or not unstable or row["check"] == "nominal_stability", "it passes an unstable loop")
