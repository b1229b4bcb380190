"""Beside a block, the named systems of the nominal model are sampled as it is. All else there is emulated."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, permutations, product

from robustkit.reference.algebra import tree as t
from robustkit.reference.algebra.sampling import emulated, factors_of, is_whole_samples, vanishes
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


def _terms(model: Model) -> list[Model]:
    """Those that a block multiplies."""
    return [model] if vanishes(model) else [term for child in model.children for term in _terms(child)]


def _only_delays(model: Model) -> bool:
    return not any(isinstance(node, t.Ratio | t.System) for node in model.walk())


class Copies:
    """The rule for one part. `spelled` has every name and every block of that part."""

    def __init__(self, spelled: Model, method: str, step: float, as_part: Callable[[Model], Model]) -> None:
        nodes, self._step, self._as_part = _nominal_nodes(spelled), step, as_part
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
        for one, other in permutations(model.children, 2) if isinstance(model, Product) else ():
            if any(any(self._joined(self._opened(term), other)) for term in _terms(one)):
                raise NoOpinion("a copy beside a block multiplies a system outside its sum")
        parts = [self.in_model(child) for child in model.children]
        return parts[0] if isinstance(model, Named) else _with_children(model, parts)

    def in_weight(self, model: Model) -> Model:
        model = self._opened(model)
        if not self._copies_in(model):
            return emulated(model)
        if isinstance(model, Named | Delay):
            return self._as_one(model)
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

    def _is_fraction(self, model: Model) -> bool:
        """Whether it is made of delays alone, and not of whole samples."""
        delays = (node.seconds for node in model.walk() if isinstance(node, Delay))
        return _only_delays(model) and not all(is_whole_samples(seconds, self._step) for seconds in delays)

    def _joined(self, one: Model, other: Model) -> list[bool]:
        """For each pair of their copies, whether it is sampled as one. A fraction of a sample is with any."""
        return [
            self._is_fraction(left)
            or self._is_fraction(right)
            or (*_names([left]), *_names([right])) in self._multiplied
            for left, right in product(self._outermost(one), self._outermost(other))
        ]

    def _outermost(self, model: Model) -> list[Model]:
        if _names([model]) & self._own:
            return [model]
        return [each for child in model.children for each in self._outermost(child)]

    def _as_one(self, copy: Model) -> Model:
        if self._is_fraction(copy):
            raise NoOpinion("a delay of a fraction of a sample stands alone beside a block")
        return self._as_part(self.in_model(copy))

    def _product(self, factors: list[Model]) -> Model:
        """Copies that multiply each other in the model are sampled as one. Sums of scalars are multiplied out."""
        places = [k for k, factor in enumerate(factors) if self._copies_in(factor)]
        copies, between = [factors[k] for k in places], factors[places[0] : places[-1]]
        joined = [each for one, other in combinations(copies, 2) for each in self._joined(one, other)]
        if not any(joined):
            return t.chain(*map(self.in_weight, factors))
        for k in places:
            if isinstance(factors[k], Sum) and factors[k].shape == t.SCALAR:
                terms = (t.chain(*factors[:k], term, *factors[k + 1 :]) for term in factors[k].children)
                return reduce(t.add, map(self.in_weight, terms))
        fixed = not any(isinstance(node, Uncertain) and not node.is_block for each in between for node in each.walk())
        movable = all(each in copies or (fixed and each.shape == t.SCALAR == copies[0].shape) for each in between)
        if not (all(joined) and movable and all(isinstance(each, Named | Delay) for each in copies)):
            raise NoOpinion("a weight has copies of the sampled model that are not simply a product")
        rest = [self.in_weight(factor) for factor in factors if factor not in copies]
        return t.chain(*rest[: places[0]], self._as_one(t.chain(*copies)), *rest[places[0] :])


def _with_children(model: Model, parts: list[Model]) -> Model:
    if all(new is old for new, old in zip(parts, model.children, strict=True)):
        return model
    if isinstance(model, Sum):
        return t.placed(model.shape, list(zip(model.places, parts, strict=True)))
    return t.invert(*parts) if isinstance(model, Inverse) else t.chain(*parts)
