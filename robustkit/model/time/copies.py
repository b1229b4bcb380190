"""Which factors beside a block are copies of the sampled model, and which are weights. Their names decide.

The model is read with a `Named` node round each named system, so that no arithmetic merges one with its neighbours.
Afterwards only the copies are left in such nodes, and `sampling` treats those as it does the model.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import product

from robustkit.model.exact import matrices as exact
from robustkit.model.exact import rational
from robustkit.model.formula import tree as f
from robustkit.model.formula.kinds import Dynamics, Parameter
from robustkit.model.formula.rewriting import rebuilt, rewritten, substituted, vanishes
from robustkit.model.formula.tree import SCALAR, Delay, Fixed, Formula, Inverse, Leaf, Named, Product, Realisation
from robustkit.model.lft.descriptor import determined
from robustkit.model.lft.realise import realise

_DELAY = "exp()"  # all delays go by this name, which no system can have


def blocks_of(formula: Formula) -> list[Dynamics]:
    return [unknown for unknown in formula.unknowns if isinstance(unknown, Dynamics)]


def factors_of(node: Formula) -> list[Formula]:
    """Factors whose product, from the left, is the same. A `Named` node stays whole, as does an inner product."""
    if not isinstance(node, Product) or isinstance(node, Named):
        return [node]
    is_inner = node.shape == SCALAR and node.children[0].shape != SCALAR
    return [node] if is_inner else [factor for child in node.children for factor in factors_of(child)]


def _name_of(node: Formula) -> str | None:
    if isinstance(node, Named):
        return node.name
    return _DELAY if isinstance(node, Leaf) and isinstance(node.unknown, Delay) else None


def _outermost_names(node: Formula) -> set[str]:
    name = _name_of(node)
    return {name} if name else set().union(*map(_outermost_names, node.children))


@dataclass(frozen=True)
class Constituents:
    """The named systems that the nominal model of a part is built from."""

    names: frozenset[str]
    multiplied: frozenset[frozenset[str]]  # the pairs that it multiplies, whose product is sampled as one
    divisors: frozenset[str]  # those that it divides by, whose inverse is sampled as one

    @classmethod
    def of(cls, model: Formula, by_substitution: bool) -> "Constituents":
        """A substitution for s takes a product to a product, so under one nothing need be sampled as one."""
        multiplied, divisors, inside = set[frozenset[str]](), set[str](), dict[Formula, set[str]]()

        def names(node: Formula) -> set[str]:
            if node not in inside:
                parts = [] if vanishes(node) else [names(child) for child in node.children]
                name = None if vanishes(node) else _name_of(node)
                inside[node] = set[str]().union(*parts, [name] if name else [])
                if parts and isinstance(node, Product) and not by_substitution:
                    multiplied.update(map(frozenset, product(*parts)))
                if isinstance(node, Inverse) and not by_substitution:
                    divisors.update(inside[node])
            return inside[node]

        return cls(frozenset(names(model)), frozenset(multiplied), frozenset(divisors))

    def in_model(self, model: Formula) -> Formula:
        """The same model, in which only the copies beside its blocks are `Named`."""

        def rule(node: Formula) -> Formula | None:
            if vanishes(node):
                return self.in_weight(node)
            return self.in_model(node.children[1]) if isinstance(node, Named) else None

        return rewritten(model, rule)

    def in_weight(self, weight: Formula) -> Formula:
        """The same weight, or term with a block, in which only the copies are `Named`."""
        return rewritten(self._opened(weight), self._with_copies)

    def _opened(self, weight: Formula) -> Formula:
        """With each name that is no constituent replaced by what it stands for."""

        def rule(node: Formula) -> Formula | None:
            if not isinstance(node, Named):
                return None
            return node if node.name in self.names else self._opened(node.children[1])

        return rewritten(weight, rule)

    def _with_copies(self, node: Formula) -> Formula | None:
        if _name_of(node) or (isinstance(node, Inverse) and node.dynamic):
            return self._copy([node]) if self._is_whole(node) else None
        if not isinstance(node, Product):
            return None
        written = [factor for child in node.children for factor in factors_of(child)]
        rest, done = written, list[Formula]()
        while rest:
            left, copy, right = self._first_copy(rest)
            done += [rewritten(each, self._with_copies) for each in left] + ([self._copy(copy)] if copy else [])
            rest = right
        return rebuilt(node, node.children) if done == written else reduce(f.multiply, done)

    def _first_copy(self, factors: list[Formula]) -> tuple[list[Formula], list[Formula], list[Formula]]:
        """The factors left of those that are sampled as one with the first; those; and the factors right of them.

        Scalars are moved to bring them together. What cannot be moved from between them is sampled with them.
        """
        own = list[int]()
        for k, factor in enumerate(factors):
            if factor.dynamic and self._is_whole(factor) and all(self._multiplies(factors[j], factor) for j in own):
                own.append(k)
            elif not own:
                break
        if len(own) < 2:
            return factors[:1], [], factors[1:]
        span = range(own[-1] + 1)
        if not any(factors[k].varies for k in span):
            matrices = [k for k in own if factors[k].shape != SCALAR] or [0]
            own = [k for k in span if k in own or (matrices[0] < k < matrices[-1] and factors[k].shape != SCALAR)]
            before = [k for k in range(matrices[0]) if k not in own and factors[k].shape != SCALAR]
            after = [factor for k, factor in enumerate(factors) if k not in own + before]
            return [factors[k] for k in before], [factors[k] for k in own], after
        return [], factors[: len(span)], factors[len(span) :]

    def _multiplies(self, one: Formula, other: Formula) -> bool:
        pairs = product(_outermost_names(one), _outermost_names(other))
        return all(frozenset(pair) in self.multiplied for pair in pairs)

    def _is_whole(self, node: Formula) -> bool:
        """Whether it has only gains and constituents, which multiply and divide as they do in the model."""
        if name := _name_of(node):
            return name in self.names
        if isinstance(node, Fixed | Leaf | Realisation):
            return not node.dynamic and all(isinstance(unknown, Parameter) for unknown in node.unknowns)
        if isinstance(node, Inverse) and not _outermost_names(node) <= self.divisors:
            return False
        return all(map(self._is_whole, node.children)) and (
            not isinstance(node, Product) or self._multiplies(*node.children)
        )

    def _copy(self, factors: list[Formula]) -> Formula:
        """A block between the factors stays there, inside the sampling."""
        return f.named(
            "copy", reduce(f.multiply, [each if vanishes(each) else self.in_model(each) for each in factors])
        )


def resembling_blocks(model: Formula) -> list[str]:
    """The blocks with a weight that `resembles` the model, whose copies are `Named`. A fitted weight is no copy."""
    terms = list[Formula]()

    def collect(node: Formula) -> Formula | None:
        if vanishes(node):
            terms.append(node)
        return node if vanishes(node) or not blocks_of(node) else None

    rewritten(model, collect)
    found = (blocks_of(term) for term in terms if resembles(term, model))
    return sorted({block.declared for blocks in found for block in blocks if not block.has_fitted_weight})


def resembles(weight: Formula, model: Formula) -> bool:
    """Whether a factor of the weight that is no copy shares a pole with the nominal model, and may be meant as one."""
    own = list(_denominators(weight))
    theirs = _denominators(substituted(model, {})) if own else ()
    return any(one.gcd(other).degree() > 0 for other in theirs for one in own)


def _denominators(node: Formula) -> Iterator[exact.Polynomial]:
    """Those of its factors and terms, outside `Named` nodes, at the nominal values."""
    if isinstance(node, Named) or node.variable != "s":
        return
    if isinstance(node, Fixed):
        yield rational.common_denominator(node.matrix)
    elif isinstance(node, Realisation) or (isinstance(node, Inverse) and _is_rational(node)):
        yield exact.characteristic_polynomial(determined(realise(substituted(node, {})).system).proper.A)
    else:
        for child in node.children:
            yield from _denominators(child)


def _is_rational(node: Formula) -> bool:
    return not _outermost_names(node) and all(isinstance(unknown, Parameter) for unknown in node.unknowns)
