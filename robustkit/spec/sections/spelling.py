"""Models as they are spelled: each named system in s stays apart from its neighbours, in a `Named` node."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from robustkit.model.formula import tree as f
from robustkit.model.formula.tree import Formula
from robustkit.spec.expressions.weights import StandIns, with_lookup
from robustkit.spec.models.forms import model
from robustkit.spec.yaml.node import Node

if TYPE_CHECKING:
    from robustkit.spec.sections.scope import Scope


class Spelling:
    """Reads declarations a second time, with the same unknowns. `given` may give a name another value."""

    def __init__(self, scope: "Scope", given: Callable[[str], Formula | None] = lambda _: None) -> None:
        self._scope, self._given = scope, given
        self._values: dict[str, Formula] = {}
        self.names = with_lookup(scope, self._lookup)
        self.stand_ins = StandIns()  # for the models in z

    def bare(self, name: str) -> Formula:
        """A model before any uncertainty is wrapped round it."""
        scope, node = self._scope, self._scope.written(name)
        value = scope.bare(name, node)
        if value.variable != "s":
            return value
        is_expression = not isinstance(node.value, dict) or node.source
        if is_expression and any(each in scope.names for each in scope.mentions(node)):
            with scope.reading_again(name):
                value = model(node, self.names)
        return f.named(name, value)

    def _lookup(self, name: str, user: Node) -> Formula:
        if name not in self._values:
            self._values[name] = self.stand_ins.hiding(name, self._given(name) or self._read(name, user))
        return self._values[name]

    def _read(self, name: str, user: Node) -> Formula:
        scope = self._scope
        value = scope.lookup(name, user)
        if value.variable != "s":
            return value
        if name in scope.blocks:
            return scope.blocks[name].bare_block(self.names, scope.overrides.get(name))
        value = self._values[name] = self.bare(name)  # which its own weights mean by its name
        return scope.wrapped(name, value, names=self.names)
