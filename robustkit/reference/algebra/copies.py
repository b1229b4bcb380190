"""Beside a block, the named systems of the nominal model are sampled as it is. All else there is emulated."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, product

from robustkit.reference.algebra import tree as t
from robustkit.reference.algebra.sampling import emulated, factors_of, vanishes
from robustkit.reference.algebra.tree import Delay, Inverse, Model, Product, Sum, Uncertain
from robustkit.reference.errors import NoOpinion


@dataclass(eq=False)
class Named(Model):
    """Its one child, kept apart from its neighbours."""

    name: str


def _nominal_nodes(model: Model) -> list[Model]:
    return [] if vanishes(model) else [model, *(node for child in model.children for node in _nominal_nodes(child))]


def _names(nodes: list[Model]) -> set[str]:
    """Every delay has the same one."""
    return {node.name if isinstance(node, Named) else "a delay" for node in nodes if isinstance(node, Named | Delay)}


class Copies:
    """The rule for one part. `spelled` has every name and every block of that part."""

    def __init__(self, spelled: Model, method: str, as_part: Callable[[Model], Model]) -> None:
        nodes, self._as_part = _nominal_nodes(spelled), as_part
        self._own, self._multiplied, self._divisors = _names(nodes), set[tuple[str, str]](), set[str]()
        for node in nodes if method in ("zoh", "matched") else ():
            if isinstance(node, Product):
                left, right = (_names(_nominal_nodes(child)) for child in node.children)
                self._multiplied |= {*product(left, right), *product(right, left)}
            if isinstance(node, Inverse):
                self._divisors |= _names(_nominal_nodes(node))

    def in_model(self, model: Model) -> Model:
        """With no names left, and with each term that a block multiplies already sampled."""
        if vanishes(model):
            return self.in_weight(model)
        parts = [self.in_model(child) for child in model.children]
        return parts[0] if isinstance(model, Named) else _with_children(model, parts)

    def in_weight(self, model: Model) -> Model:
        model = self._opened(model)
        if not self._copies_in(model):
            return emulated(model)
        if isinstance(model, Named | Delay):
            return self._as_part(self.in_model(model))
        if isinstance(model, Inverse) and self._copies_in(model) & self._divisors:
            raise NoOpinion("a weight divides by a system that the sampled model divides by")
        if isinstance(model, Product):
            return self._product(factors_of(model))
        return _with_children(model, [self.in_weight(child) for child in model.children])

    def _opened(self, model: Model) -> Model:
        """Without the names that the nominal model lacks."""
        if isinstance(model, Named):
            return model if model.name in self._own else self._opened(model.children[0])
        return _with_children(model, [self._opened(child) for child in model.children])

    def _copies_in(self, model: Model) -> set[str]:
        return _names([model]) & self._own or set().union(*map(self._copies_in, model.children))

    def _product(self, factors: list[Model]) -> Model:
        """Copies that multiply each other in the model are sampled as one."""
        places = [k for k, factor in enumerate(factors) if self._copies_in(factor)]
        copies, between = [factors[k] for k in places], factors[places[0] : places[-1]]
        pairs = (product(self._copies_in(one), self._copies_in(other)) for one, other in combinations(copies, 2))
        joined = [pair in self._multiplied for each in pairs for pair in each]
        if not any(joined):
            return t.chain(*map(self.in_weight, factors))
        fixed = not any(isinstance(node, Uncertain) for each in between for node in each.walk())
        movable = all(each in copies or (fixed and each.shape == t.SCALAR == copies[0].shape) for each in between)
        if not (all(joined) and movable and all(isinstance(each, Named | Delay) for each in copies)):
            raise NoOpinion("a weight has copies of the sampled model that are not simply a product")
        rest = [self.in_weight(factor) for factor in factors if factor not in copies]
        return t.chain(*rest[: places[0]], self._as_part(self.in_model(t.chain(*copies))), *rest[places[0] :])


def _with_children(model: Model, parts: list[Model]) -> Model:
    if all(new is old for new, old in zip(parts, model.children, strict=True)):
        return model
    if isinstance(model, Sum):
        return t.placed(model.shape, list(zip(model.places, parts, strict=True)))
    return t.invert(*parts) if isinstance(model, Inverse) else t.chain(*parts)
