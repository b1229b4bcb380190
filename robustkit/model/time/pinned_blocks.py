"""A block that is given a value in a sampled loop acts on the samples, just where the uncertain block does.

So it stays a block until the model round it has been sampled, and its value is put in afterwards.
"""

from dataclasses import dataclass

from robustkit.model.formula.kinds import Dynamics
from robustkit.model.formula.rewriting import rewritten
from robustkit.model.formula.tree import Formula, Leaf
from robustkit.model.time.timebase import Timebase


@dataclass(frozen=True, eq=False, kw_only=True)
class PinnedBlock(Dynamics):
    value: Formula  # in s or z


def has_pins(formula: Formula) -> bool:
    return any(isinstance(unknown, PinnedBlock) for unknown in formula.unknowns)


def with_pins_put_in(formula: Formula, timebase: Timebase) -> Formula:
    """Each value is emulated by Tustin's rule, unless the model round it is still in s."""

    def rule(node: Formula) -> Formula | None:
        if not has_pins(node):
            return node
        if isinstance(node, Leaf) and isinstance(node.unknown, PinnedBlock):
            return node.unknown.value if formula.variable == "s" else timebase.in_loop(node.unknown.value)
        return None

    return rewritten(formula, rule)
