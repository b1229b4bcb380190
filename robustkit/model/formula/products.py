"""A formula multiplied out into a sum of products."""

from collections.abc import Callable
from itertools import product

from robustkit.model.exact import matrices as exact
from robustkit.model.formula import tree as f
from robustkit.model.formula.tree import SCALAR, Fixed, Formula, Named, Product, Series, Shape, Sum

Chain = list[Formula]  # factors from the left. Without its scalars, it is a product of matrices whose sizes fit
MAX_PRODUCTS = 64  # each may get a hold of its own, whose states an exact reduction must merge again


class TooManyProducts(Exception):
    """There would be more than MAX_PRODUCTS."""


def multiplied_out(node: Formula, opens: Callable[[Formula], bool]) -> list[Chain]:
    """Products that add up to it. Only the sums, products and names for which `opens` holds are taken apart."""
    if not isinstance(node, Sum | Product | Series) or not opens(node):
        return [[node]]
    if isinstance(node, Named):
        return multiplied_out(node.children[1], opens)
    sides = [multiplied_out(child, opens) for child in node.children]
    if isinstance(node, Sum):
        parts = zip(node.corners, node.children, sides, strict=True)
        chains = [_placed(chain, child.shape, at, node.shape) for at, child, own in parts for chain in own]
    else:
        for k, child in enumerate(node.children):
            if child.shape == SCALAR != node.shape:
                sides[k] = [each for chain in sides[k] for each in _widened(chain, node.shape[k])]
        chains = [left + right for left, right in product(*sides)]
    if len(chains) > MAX_PRODUCTS:
        raise TooManyProducts
    return chains


def by_entries(matrix: Formula) -> list[Chain]:
    """Products that add up to it, each of one entry and of constants."""
    entries = {at: f.entry(matrix, *at) for at in product(range(matrix.shape[0]), range(matrix.shape[1]))}
    used = {at: each for at, each in entries.items() if not (isinstance(each, Fixed) and exact.is_zero(each.matrix))}
    return [_placed([each], SCALAR, at, matrix.shape) for at, each in used.items()]


def _widened(chain: Chain, size: int) -> list[Chain]:
    """A row times a column fits beside a matrix only once for each entry of a diagonal."""
    if all(factor.shape == SCALAR for factor in chain):
        return [chain]
    return [_placed(chain, SCALAR, (k, k), (size, size)) for k in range(size)]


def _placed(chain: Chain, own: Shape, corner: tuple[int, int], shape: Shape) -> Chain:
    if own == shape:
        return chain
    rows, columns = (exact.eye(size)[at : at + n] for size, at, n in zip(shape, corner, own, strict=True))
    return [f.fixed(rows.T), *chain, f.fixed(columns)]
