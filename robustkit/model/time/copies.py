"""Which factors beside a block are copies of the sampled model, and which are weights. Their names decide.

The model is read with a `Named` node round each named system, so that no arithmetic merges one with its neighbours.
Afterwards only the copies are left in such nodes, and `sampling` treats those as it does the model.
A term is read as the sum of products that it multiplies out to, so its brackets decide nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations, product

from robustkit.errors import ModelError
from robustkit.model.exact import matrices as exact
from robustkit.model.exact import rational
from robustkit.model.formula import tree as f
from robustkit.model.formula.kinds import Dynamics, Parameter
from robustkit.model.formula.products import MAX_PRODUCTS, Chain, TooManyProducts, by_entries, multiplied_out
from robustkit.model.formula.rewriting import Arbitrary, rewritten, substituted, vanishes, walk
from robustkit.model.formula.tree import (
    SCALAR,
    Delay,
    Fixed,
    Formula,
    Inverse,
    Leaf,
    Named,
    Opaque,
    Product,
    Realisation,
    Series,
)
from robustkit.model.lft.descriptor import determined
from robustkit.model.lft.realise import realise

_DELAY = "exp()"  # all delays go by this name, which no system can have
_COPY = "copy()"  # and all finished copies by this one
_NAME_IT = "Write each product that is to be sampled as one under a name of its own, in the part and beside the block"
TOO_MANY = f"a term with a block multiplies out to more than {MAX_PRODUCTS} products. {_NAME_IT}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Unread(Opaque):
    """A factor that marks a term with no one reading. Its child is a block of that term.

    Such a term has no LFT, and no value unless it is zero. So it gives neither a proof nor a counterexample.
    """

    cause: str

    def with_child(self, child: Formula) -> Formula:
        if isinstance(child, Arbitrary):
            return f.scalar(1)
        if not blocks_of(child):
            raise ModelError(f"{self.cause}.")
        return replace(self, children=(child,))

    @property
    def obstacle(self) -> str:
        return self.cause


class NoReading(Exception):
    """With the cause and the mend."""


def blocks_of(formula: Formula) -> list[Dynamics]:
    return [unknown for unknown in formula.unknowns if isinstance(unknown, Dynamics)]


def unread(block: Dynamics, cause: str) -> Formula:
    """The block, with no value but zero."""
    return f.multiply(Unread(SCALAR, (f.leaf(block),), cause=cause), f.leaf(block))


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


def _listed(factors: Chain) -> str:
    names = set[str]().union(*map(_outermost_names, factors)) - {_COPY}
    return ", ".join(sorted("a delay" if name == _DELAY else f"'{name}'" for name in names))


def _is_gain(node: Formula) -> bool:
    return not node.dynamic and all(isinstance(unknown, Parameter) for unknown in node.unknowns)


def only_delays(node: Formula) -> bool:
    """Whether it has no other dynamics."""
    return not any(isinstance(each, Fixed | Realisation) and each.dynamic for each in walk(node))


def _without_terms(model: Formula) -> Formula:
    """Without those that a block multiplies."""
    return rewritten(model, lambda node: f.fixed(exact.zeros(*node.shape)) if vanishes(node) else None)


def _terms(model: Formula) -> list[Formula]:
    """Those that a block multiplies."""
    if vanishes(model):
        return [model]
    return [term for child in model.children if blocks_of(child) for term in _terms(child)]


def _total(shape: f.Shape, terms: list[Formula]) -> Formula:
    return f.placed(shape, [(0, 0, term) for term in terms])


@dataclass(frozen=True)
class Constituents:
    """The named systems that the nominal model of a part is built from."""

    names: frozenset[str]
    multiplied: frozenset[frozenset[str]]  # the pairs that it multiplies, whose product is sampled as one
    divisors: frozenset[str]  # those that it divides by, whose inverse is sampled as one
    period: exact.Number

    @classmethod
    def of(cls, model: Formula, by_substitution: bool, period: exact.Number) -> "Constituents":
        """A substitution for s takes a product to a product, so under one nothing need be sampled as one."""
        multiplied, divisors, inside = set[frozenset[str]](), set[str](), dict[Formula, set[str]]()

        def names(node: Formula) -> set[str]:
            if node not in inside:
                parts = [] if vanishes(node) else [names(child) for child in node.children]
                name = None if vanishes(node) else _name_of(node)
                inside[node] = set[str]().union(*parts, [name] if name else [])
                if parts and isinstance(node, Product | Series) and not by_substitution:
                    multiplied.update(map(frozenset, product(*parts)))
                if isinstance(node, Inverse) and not by_substitution:
                    divisors.update(inside[node])
            return inside[node]

        return cls(frozenset(names(model)), frozenset(multiplied), frozenset(divisors), period)

    def in_model(self, model: Formula) -> Formula:
        """The same model, in which only the copies beside its blocks are `Named`."""

        def rule(node: Formula) -> Formula | None:
            if vanishes(node):
                return self.in_weight(node)
            if isinstance(node, Named):
                return self.in_model(node.children[1])
            return self._distributed(node) if self._reaches_into_a_sum(node) else None

        return rewritten(model, rule)

    def _reaches_into_a_sum(self, node: Formula) -> bool:
        """Whether it is like P (A + W A Δ): of constituents alone, one of which multiplies a copy beside a block."""
        if not isinstance(node, Product | Series) or not blocks_of(node):
            return False
        sides = (node.children, node.children[::-1])
        joins = any(self._join(self._opened(term), other) for one, other in sides for term in _terms(one))
        divides = any(isinstance(each, Inverse) and blocks_of(each) for each in walk(node))
        return joins and not divides and self._is_whole(_without_terms(node))

    def _distributed(self, node: Formula) -> Formula:
        nominal = self.in_model(_without_terms(node))
        try:
            chains = multiplied_out(node, lambda each: bool(blocks_of(each)) and not vanishes(each))
        except TooManyProducts:
            return self._marked(node, TOO_MANY)
        terms = [reduce(f.multiply, chain) for chain in chains]
        return _total(node.shape, [nominal, *(self.in_weight(term) for term in terms if vanishes(term))])

    def _marked(self, model: Formula, cause: str) -> Formula:
        """With no reading for any term that a block multiplies."""

        def rule(node: Formula) -> Formula | None:
            if vanishes(node):
                return self._unread(self._opened(node), cause)
            return self._marked(node.children[1], cause) if isinstance(node, Named) else None

        return rewritten(model, rule)

    def in_weight(self, weight: Formula) -> Formula:
        """The same weight, or term with a block, in which only the copies are `Named`."""
        opened = self._opened(weight)
        try:
            return rewritten(opened, self._with_copies)
        except TooManyProducts:
            return self._unread(opened, TOO_MANY)
        except NoReading as fault:
            return self._unread(opened, str(fault))

    def _opened(self, weight: Formula) -> Formula:
        """With each name that is no constituent replaced by what it stands for."""

        def rule(node: Formula) -> Formula | None:
            if not isinstance(node, Named):
                return None
            return node if node.name in self.names else self._opened(node.children[1])

        return rewritten(weight, rule)

    def _with_copies(self, node: Formula) -> Formula | None:
        if _name_of(node) or isinstance(node, Inverse):
            return self._alone(node)
        if not isinstance(node, Product | Series) or not self._join(*node.children):
            return None
        chains = multiplied_out(node, lambda each: not _name_of(each) and bool(_outermost_names(each) & self.names))
        return _total(node.shape, [self._read(chain) for chain in chains])

    def _unread(self, node: Formula, cause: str) -> Formula:
        """The copies are still set apart, so that the term can be put into z with its size and its blocks."""
        apart = rewritten(node, lambda each: self._copy([each]) if _name_of(each) in self.names else None)
        block = min(blocks_of(node), key=lambda each: each.position, default=None)
        return f.multiply(Unread(SCALAR, (f.leaf(block),), cause=cause), apart) if block else apart

    def _alone(self, factor: Formula) -> Formula | None:
        """A name, a delay or an inverse that is sampled with no other factor."""
        if factor.dynamic and self._is_whole(factor):
            return self._sampled_as_one([factor])
        if isinstance(factor, Inverse) and _outermost_names(factor) & self.divisors:
            raise NoReading(
                f"a weight divides by a sum of {_listed([factor])} and other dynamics, which does not say what is "
                "sampled as the part is. Write the part's divisor and the weight as two factors"
            )
        return None

    def _read(self, chain: Chain) -> Formula:
        """One product. Its first constituents that join become one copy, and so on with the rest.

        Scalars are moved from between them, unless anything there varies in time. A matrix of weights between two
        matrices is taken entry by entry, which makes scalars of it.
        """
        if not (own := self._first_group(chain)):
            done = (each if _name_of(each) == _COPY else rewritten(each, self._with_copies) for each in chain)
            return reduce(f.multiply, done)
        span = range(own[0], own[-1] + 1)
        matrices = [k for k in own if chain[k].shape != SCALAR] or own[:1]
        between = [k for k in range(matrices[0], matrices[-1]) if chain[k].shape != SCALAR]
        varies = any(chain[k].varies for k in span)
        inside = [k for k in span if varies or k in own or k in between]
        if others := [k for k in inside if k not in own and not self._passes_a_hold(chain[k])]:
            left, other, right = chain[: others[0]], chain[others[0]], chain[others[0] + 1 :]
            if varies or _outermost_names(other) or any(each.rows * each.columns > 1 for each in blocks_of(other)):
                raise NoReading(
                    f"{_listed([chain[k] for k in own])} are sampled as one, but a block or a weight cannot be moved "
                    "from between them. Write them next to each other, on one side of it"
                )
            terms = [self._read([*left, *entry, *right]) for entry in by_entries(other)]
            return _total(reduce(f.multiply, chain).shape, terms)
        copy = self._sampled_as_one([chain[k] for k in inside])
        kept = [k for k in range(len(chain)) if k == matrices[0] or k not in inside]
        return self._read([copy if k == matrices[0] else chain[k] for k in kept])

    def _first_group(self, chain: Chain) -> list[int]:
        """The places of the first factors that join. Each must join all the others, and no further one."""
        pairs = [(j, k) for j, k in combinations(range(len(chain)), 2) if self._join(chain[j], chain[k])]
        own = sorted({k for pair in pairs if {*pair} & {*pairs[0]} for k in pair})
        linked = {pair for pair in pairs if {*pair} & {*own}}
        if linked != {*combinations(own, 2)} or not all(self._is_whole(chain[k]) for k in own):
            raise NoReading(
                f"beside a block, {_listed([chain[k] for k in own])} do not multiply and divide as they do in the "
                f"part, so it is not clear which are sampled as one. {_NAME_IT}"
            )
        return own

    def _sampled_as_one(self, factors: Chain) -> Formula:
        if all(map(only_delays, factors)) and not all(map(self._passes_a_hold, factors)):
            raise NoReading(
                "beside a block, a delay that is not known to be whole samples multiplies no named system of the "
                "part, and has no hold of its own. Multiply it by one, or write the weight in z"
            )
        return self._copy(factors)

    def _passes_a_hold(self, node: Formula) -> bool:
        """Whether it is made of gains and of delays of whole samples, which are the same inside a hold and outside."""
        durations = [f.number_of(each.duration) for each in node.unknowns if isinstance(each, Delay)]
        is_plain = only_delays(node) and all(isinstance(each, Delay | Parameter) for each in node.unknowns)
        return is_plain and all(each is not None and (each / self.period).q == 1 for each in durations)

    def _join(self, one: Formula, other: Formula) -> bool:
        """Whether a constituent in one is sampled with one in the other. A fraction of a sample joins any."""
        return any(
            only_delays(left) or only_delays(right) or frozenset(map(_name_of, (left, right))) in self.multiplied
            for left, right in product(self._constituents_in(one), self._constituents_in(other))
        )

    def _constituents_in(self, node: Formula) -> list[Formula]:
        """The outermost ones, but for delays of whole samples."""
        if name := _name_of(node):
            return [node] if name in self.names and not self._passes_a_hold(node) else []
        return [each for child in node.children for each in self._constituents_in(child)]

    def _multiplies(self, one: Formula, other: Formula) -> bool:
        pairs = product(_outermost_names(one), _outermost_names(other))
        return all(frozenset(pair) in self.multiplied for pair in pairs)

    def _is_whole(self, node: Formula) -> bool:
        """Whether it has only gains and constituents, which multiply and divide as they do in the model."""
        if name := _name_of(node):
            return name in self.names
        if isinstance(node, Fixed | Leaf | Realisation):
            return _is_gain(node)
        if isinstance(node, Inverse) and not _outermost_names(node) <= self.divisors:
            return False
        return all(map(self._is_whole, node.children)) and (
            not isinstance(node, Product) or self._multiplies(*node.children)
        )

    def _copy(self, factors: Chain) -> Formula:
        return f.named(_COPY, reduce(f.multiply, map(self.in_model, factors)))


def resembling_blocks(model: Formula) -> list[str]:
    """The blocks with a weight that `resembles` the model, whose copies are `Named`. A fitted weight is no copy."""
    found = (blocks_of(term) for term in _terms(model) if resembles(term, model))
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
