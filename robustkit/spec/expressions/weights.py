"""Weights in a sampled loop: `s` is emulated by Tustin's rule, and a model that is already sampled stays as it is."""

from collections.abc import Callable
from typing import Any, cast

from robustkit.model.formula import tree as f
from robustkit.model.formula.rewriting import rewritten
from robustkit.model.formula.tree import Formula
from robustkit.model.formula.unknowns import Unknown
from robustkit.spec.expressions.evaluation import Names
from robustkit.spec.models.forms import model
from robustkit.spec.yaml.node import Node

Lookup = Callable[[str, Node], Formula]
WeightReader = Callable[[Node], Formula]  # gives a weight in the loop's own variable


class _Relabelled:
    def __init__(self, scope: Names, lookup: Lookup) -> None:
        self._scope, self.lookup = scope, lookup

    def __getattr__(self, name: str) -> Any:
        return getattr(self._scope, name)


def with_lookup(scope: Names, lookup: Lookup) -> Names:
    """The same spec, with another meaning for its names."""
    return cast(Names, _Relabelled(scope, lookup))


def stand_in(name: str, shape: f.Shape) -> Formula:
    """A leaf in neither s nor z, which keeps the place of a model in an expression."""
    return f.leaf(Unknown(name, *shape, position=()))


class StandIns:
    """Keeps models in z out of an expression until its s has been emulated."""

    def __init__(self) -> None:
        self._models: dict[Formula, Formula] = {}

    def hiding(self, name: str, value: Formula) -> Formula:
        if value.variable != "z":
            return value
        self._models[leaf := stand_in(name, value.shape)] = value
        return leaf

    def restored(self, formula: Formula) -> Formula:
        return rewritten(formula, self._models.get)


def weight_in_loop(node: Node, scope: Names) -> Formula:
    """A weight in the loop's own variable. In `0.1*s/(s + 1)*plant` the filter is emulated, and the plant is held."""
    if not scope.timebase.discrete:
        return model(node, scope)
    stand_ins = StandIns()
    written = model(node, with_lookup(scope, lambda name, user: stand_ins.hiding(name, scope.lookup(name, user))))
    with node.locating():
        return stand_ins.restored(scope.timebase.in_loop(written))
