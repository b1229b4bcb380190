"""A member as a message gives it."""

from robustkit.reference.algebra import tree as t
from robustkit.reference.algebra.tree import Array, Gain, Model, Ratio, System
from robustkit.reference.member import Values


def in_words(values: Values, step: float) -> str:
    """Such as "at m = 3.6 with drive = -1"."""
    if values.listed:
        return f"with model {values.listed[1] + 1} of the cover of '{values.listed[0]}'"
    numbers = ", ".join(f"{name} = {value:.10g}" for name, value in values.parameters.items())
    blocks = ", ".join(f"{name} = {_text(block, step)}" for name, block in values.blocks.items())
    phrases = f"at {numbers}" if numbers else "", f"with {blocks}" if blocks else ""
    return " ".join(filter(None, phrases)) or "at the nominal values"


def _text(block: Model, step: float) -> str:
    """As `--set` takes it."""

    def matrix(values: Array) -> str:
        text = "; ".join(", ".join(f"{entry:.10g}" for entry in line) for line in values)
        return text if values.size == 1 else f"[{text}]"

    if isinstance(block, Gain):
        return matrix(block.value)
    if isinstance(block, Ratio):
        return f"({block.top[0]:.10g}*s + {block.top[1]:.10g})/(s + {block.bottom[1]:.10g})"
    if isinstance(block, System):
        x = "z" if step else "s"
        return f"({matrix(block.C)}*inv({x} - {matrix(block.A)})*{matrix(block.B)} + {matrix(block.D)})"
    parts = [each.children[0] if isinstance(each, t.Sum) else each for each in block.children]
    return "*".join(_text(part, step) for part in parts)
