"""The `uncertainty` section. Each kind is an expression in a model G and E = weight · Δ · input_weight."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from robustkit.model.exact import matrices as exact
from robustkit.model.formula import tree as f
from robustkit.model.formula.kinds import Dynamics
from robustkit.model.formula.tree import SCALAR, Fixed, Formula, Shape
from robustkit.model.formula.unknowns import Group
from robustkit.model.time.pinned_blocks import PinnedBlock
from robustkit.spec.expressions import units
from robustkit.spec.expressions.evaluation import Names, expression
from robustkit.spec.expressions.functions import count
from robustkit.spec.expressions.weights import WeightReader, weight_in_loop
from robustkit.spec.models.forms import model
from robustkit.spec.sections.covering import DEFAULT_ORDER, MAX_ORDER, covering_weight
from robustkit.spec.sections.placement import Placement
from robustkit.spec.yaml.node import Node

MAX_BLOCK_SIZE = 100  # rows or columns; a larger size is taken for a slip
_ONE = f.scalar(1)
Builder = Callable[[WeightReader], Formula]  # makes E from its weights, as that reader gives them
TermReader = Callable[[Builder], Formula]  # gives E in z


@dataclass(frozen=True)
class _Connection:
    """How a kind of model uncertainty joins E to G."""

    shape: Callable[[int, int], Shape]  # of E, from the outputs and inputs of G
    wrap: Callable[[Formula, Formula], Formula]


def _feedback(E: Formula) -> Formula:
    return f.invert(f.subtract(_ONE, E))


def _fed_back(G: Formula, E: Formula) -> Formula:
    """G (I - E G)⁻¹ from the equations y = G v and v = u + E y, which use the states of G only once."""
    (outputs, inputs), pick = G.shape, exact.eye(sum(G.shape))
    equations = f.grid([[f.identity(outputs), f.negate(G)], [f.negate(E), f.identity(inputs)]])
    return f.multiply(f.multiply(f.fixed(pick[:outputs]), f.invert(equations)), f.fixed(pick[:, outputs:]))


_CONNECTIONS = {
    "additive": _Connection(lambda p, m: (p, m), f.add),
    "input_multiplicative": _Connection(lambda p, m: (m, m), lambda G, E: f.multiply(G, f.add(_ONE, E))),
    "output_multiplicative": _Connection(lambda p, m: (p, p), lambda G, E: f.multiply(f.add(_ONE, E), G)),
    "inverse_additive": _Connection(lambda p, m: (m, p), _fed_back),
    "inverse_input_multiplicative": _Connection(lambda p, m: (m, m), lambda G, E: f.multiply(G, _feedback(E))),
    "inverse_output_multiplicative": _Connection(lambda p, m: (p, p), lambda G, E: f.multiply(_feedback(E), G)),
}
KINDS = (*_CONNECTIONS, "block")
STRUCTURES = ("full", "diagonal", "scalar")
KEYS = (
    "kind",
    "weight",
    "input_weight",
    "structure",
    "time_varying",
    "description",
    "applies_to",
    "size",
    "cover",
    "order",
)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """One entry of the section. Its size follows from the model, so its blocks are made when that is wrapped."""

    name: str
    node: Node
    position: int
    kind: str
    fields: Mapping[str, Node]
    # A model may be wrapped more than once, as in s and then in z. Its blocks and its fitted weight stay the same.
    _made: dict[object, Formula] = field(default_factory=dict)

    @property
    def target(self) -> str:
        return self.fields["applies_to"].text("the name of a model") if "applies_to" in self.fields else "plant"

    def wrap(
        self,
        G: Formula,
        scope: Names,
        pinned: Node | None,
        placed: Callable[["Uncertainty"], Placement],
        sampled: TermReader | None = None,
    ) -> Formula:
        """The model G with this uncertainty, such as G (I + E). `pinned` is a value given for Δ.

        `sampled` is given for a part of a sampled loop, and reads E as one term.
        """
        connection = _CONNECTIONS[self.kind]
        build = partial(self._perturbation, connection.shape(*G.shape), scope, pinned)
        in_z = sampled is not None or G.variable == "z"
        with self.node.locating():
            E = sampled(build) if sampled else build(partial(weight_in_loop, scope=scope) if in_z else None)
            if "cover" in self.fields:
                if "weight" not in self._made:
                    self._made["weight"] = self._fitted(G, scope, placed(self))
                E = f.multiply(scope.timebase.in_loop(self._made["weight"]) if in_z else self._made["weight"], E)
            return connection.wrap(G, E)

    def _fitted(self, G: Formula, scope: Names, placement: Placement) -> Formula:
        order: exact.Number | int = DEFAULT_ORDER
        if (node := self.fields.get("order")) is not None:
            order = units.exact_quantity(node, scope, "number")
            if order not in range(MAX_ORDER + 1):
                raise node.error(f"it must be a whole number from 0 to {MAX_ORDER}.")
        if G.shape != SCALAR and "structure" in self.fields and self.fields["structure"].choice(STRUCTURES) != "full":
            raise self.fields["structure"].error(
                "a fitted weight covers its models only with a full block. Remove this."
            )
        G = f.widened(placement.declared, G.shape[0] if G.shape[0] == G.shape[1] else 1) if placement.declared else G
        return covering_weight(self.name, self.kind, G, self.fields["cover"], int(order), scope, placement)

    def bare_block(self, scope: Names, pinned: Node | None) -> Formula:
        shape = SCALAR
        if (size := self.fields.get("size")) is not None:
            with size.locating():
                rows, columns = (
                    count(expression(n, scope), "a size", MAX_BLOCK_SIZE) for n in units.pair(size, "[2, 3]")
                )
            shape = rows, columns
        left, right = (self._weight(key, scope) for key in ("weight", "input_weight"))
        with self.node.locating():
            return f.multiply(f.multiply(left, self._delta(shape, scope, pinned)), right)

    def _weight(self, key: str, scope: Names, sampled: WeightReader | None = None) -> Formula:
        if key not in self.fields:
            return _ONE
        return sampled(self.fields[key]) if sampled else model(self.fields[key], scope)

    def _perturbation(self, shape: Shape, scope: Names, pinned: Node | None, sampled: WeightReader | None) -> Formula:
        weights, inner = [], []
        for side, (key, lines) in enumerate((("weight", "rows"), ("input_weight", "columns"))):
            weight = f.widened(self._weight(key, scope, sampled), shape[side])
            if weight.shape[side] != shape[side]:
                raise self.fields[key].error(
                    f"it is {f.size_of(weight)}, but {self.kind} uncertainty on '{self.target}' needs a scalar "
                    f"or {shape[side]} {lines}."
                )
            weights.append(weight)
            inner.append(weight.shape[1 - side])
        delta = self._delta((inner[0], inner[1]), scope, pinned)
        if sampled and isinstance(delta, Fixed):  # pinned at zero, so its weights need no reading
            return f.fixed(exact.zeros(*shape))
        return f.multiply(f.multiply(weights[0], delta), weights[1])

    def _delta(self, shape: Shape, scope: Names, pinned: Node | None) -> Formula:
        """Δ as a formula: one full block, a scalar block for each entry of a diagonal, or one scalar block times I."""
        structure = self.fields["structure"].choice(STRUCTURES) if "structure" in self.fields else "full"
        varying = "time_varying" in self.fields and self.fields["time_varying"].flag()
        rows, columns = shape
        if structure != "full" and rows != columns:
            raise self.fields["structure"].error(
                f"a {structure} block must be square, but this one is {rows} by {columns}. Use 'full'."
            )
        common: dict[str, Any] = {
            "time_varying": varying,
            "declared": self.name,
            "has_fitted_weight": "cover" in self.fields,
        }
        if pinned is not None:
            given = model(pinned, scope)
            value = f.widened(given, rows)
            if value.shape != shape:
                raise pinned.error(f"it is {f.size_of(value)}, but the block is {rows} by {columns}.")
            if not scope.timebase.discrete or (isinstance(value, Fixed) and exact.is_zero(value.matrix)):
                return value
            value = given if structure == "scalar" else value
            pin = PinnedBlock(self.name, *value.shape, position=(Group.BLOCKS, self.position, 0), value=value, **common)
            return f.widened(f.leaf(pin), rows)

        def block(name: str, index: int, shape: Shape) -> Formula:
            position, copies = (Group.BLOCKS, self.position, index), 1 if structure == "full" else rows
            entries = (index,) if structure == "diagonal" else tuple(range(copies))
            unknown = Dynamics(name, *shape, position=position, entries=entries, **common)
            return self._made.setdefault((index, shape), f.leaf(unknown))

        if structure == "diagonal" and rows > 1:
            return f.diagonal([block(f"{self.name}({k + 1})", k, SCALAR) for k in range(rows)])
        return block(self.name, 0, shape) if structure == "full" else f.widened(block(self.name, 0, SCALAR), rows)


def read_uncertainty(name: str, node: Node, position: int) -> Uncertainty:
    fields = node.fields(KEYS, required=("kind",))
    kind = fields["kind"].choice(KINDS)
    if "cover" in fields and (kind == "block" or fields.keys() & {"weight", "input_weight"}):
        raise fields["cover"].key_error(
            "'cover' takes the place of the weights of a model's uncertainty. Give just one."
        )
    if "order" in fields and "cover" not in fields:
        raise fields["order"].key_error("'order' is that of a fitted weight. Add 'cover', or remove this key.")
    if kind == "block" and "applies_to" in fields:
        raise fields["applies_to"].error(
            f"a bare block applies wherever an expression uses the name '{name}'. Remove this key."
        )
    if kind != "block" and "size" in fields:
        raise fields["size"].error(f"{kind} uncertainty takes its size from the model. Remove this key.")
    return Uncertainty(name, node, position, kind, fields)
