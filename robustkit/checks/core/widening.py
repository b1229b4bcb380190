"""A row's allowance for a model that was solved in floating point."""

import math
from dataclasses import replace

from robustkit.checks.core.result import Judgement
from robustkit.checks.core.row import Row
from robustkit.checks.core.sides import sides_of

_COUNTS = ("nominal_stability", "probability")  # whose values rest on verdicts, which have had their allowance
_NEARER = "The limit lies within what the rounding of the descriptor model leaves open."
_REDUCE = "To check this limit, reduce the model yourself."
_CONDENSED = "It is at least {:.4g}. Beyond that, the poles of a condensed descriptor model are not those of the file."


def widened(found: Judgement, row: Row) -> Judgement:
    """With both ends moved out by the allowance. Poles count only where condensing has left them as they were."""
    inexactness = row.subject.uncertain.inexactness
    if inexactness is None or found.check in _COUNTS:
        return found
    factor, message = 1 + inexactness.allowance, found.message
    lower, upper = (end * factor ** math.copysign(1, side * end) for side, end in ((-1, found.lower), (1, found.upper)))
    reach = {"decay_rate": inexactness.decay, "damping": inexactness.damping}.get(found.check, math.inf)
    if is_condensed := upper > reach and row.subject.stability.stable:
        lower, upper = min(lower, reach), 1.0 if found.check == "damping" else math.inf
        message = _CONDENSED.format(lower)
    own = sides_of(row).get(found._extreme, row).limits if found._extreme else row.limits
    other = found._other_side and widened(found._other_side, row)
    changed = own.judge(lower, upper) != own.judge(found.lower, found.upper)
    changed |= found.verdict == "pass" and other is not None and other.verdict != "pass"
    if changed:
        message += f" {_REDUCE if is_condensed else _NEARER}"
    return replace(
        found,
        lower=lower,
        upper=upper,
        verdict="inconclusive" if changed else found.verdict,
        slack=own.slack(lower, upper),
        tolerated=found.tolerated and found.tolerated / factor,
        message=message,
        _other_side=other,
    )
