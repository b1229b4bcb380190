"""What stood in the way of a verdict over the set, and what to try."""

import math

from robustkit.numerics.clock import was_cut_short
from robustkit.uncertain.bounds import Bound
from robustkit.wording import figures as wording

_OFTEN = 3  # repeats of one parameter, from which on they are worth a word
_MANY = 8  # real parameters, with which splitting their box soon costs too much
_CLOSE = 1.02  # a bracket this narrow is open only because the limit is about the value itself


def on_an_open_bracket(bound: Bound) -> list[str]:
    """Sentences for a finite bracket that holds the limit. A row whose time ran out says that instead."""
    if was_cut_short():
        return []
    return ["Neither a proof nor a counterexample was found within the budget.", _what_to_try(bound)]


def _what_to_try(bound: Bound) -> str:
    repeats = bound.form.system.repeats if bound.form else {}
    unknowns = bound.form.unknowns if bound.form else []
    most = max(unknowns, key=repeats.__getitem__, default=None)
    reals = [each for each in unknowns if each.block(1).is_real]
    if bound.upper < _CLOSE * bound.lower:
        return "The limit lies too close to the value to tell them apart. Move it outside the bracket."
    if most is not None and repeats[most] >= _OFTEN:
        return (
            f"The bound is loose because '{most.declared_name}' repeats {repeats[most]} times in the LFT. Write the "
            "model so that it appears less often, or check parts of its range as scenarios."
        )
    if len(reals) >= _MANY:
        ranked = sorted(reals, key=lambda each: bound.sensitivity.get(each.name, math.inf))
        slight = wording.listing([each.declared_name for each in ranked[:3]])
        hint = f", such as {slight}," if bound.sensitivity else ""
        return f"There are too many real parameters ({len(reals)}) to split. Cover minor ones{hint} with one block."
    if len(unknowns) > len(reals):
        return "Scalings cannot close the gap for these blocks. Cover several of them with one, or pin some with --set."
    return "Check parts of the parameters' ranges as scenarios, each of which gets a budget of its own."
