"""The D and G scalings of a structure as sparse linear maps of one real vector."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from robustkit.mu.structure import Scalings, Structure
from robustkit.numerics.arrays import Array

# -G_REACH D ⪯ G ⪯ G_REACH D, for M of unit norm. The best G can be infinite; this costs about 1 / G_REACH.
G_REACH = 1e6
# D ⪰ D_FLOOR diag(D) in a repeated block. The best D can be singular, and would then prove nothing in floating point.
D_FLOOR = 1e-7

_FEW_ENTRIES = 16  # up to here a dense product is as fast as a sparse one, and spares a cold start its import

_Entry = tuple[int, int, int, complex]  # row, column, variable, coefficient


@dataclass(frozen=True, eq=False)
class SparseMap:
    """The Hermitian matrix whose entry (rows[e], columns[e]) is coefficients[e] · x."""

    size: int
    rows: Array
    columns: Array
    coefficients: Array

    @staticmethod
    def of(size: int, variables: int, entries: list[_Entry]) -> "SparseMap":
        places = {place: number for number, place in enumerate(sorted({entry[:2] for entry in entries}))}
        coefficients = np.zeros((len(places), variables), dtype=complex)
        for row, column, variable, value in entries:
            coefficients[places[row, column], variable] += value
        rows, columns = np.array(list(places)).T
        return SparseMap(size, rows, columns, coefficients)

    def __call__(self, x: Array) -> Array:
        dense = np.zeros((len(x), self.size, self.size), dtype=complex)
        dense[:, self.rows, self.columns] = x @ self.coefficients.T
        return dense

    def traces(self, matrices: Array) -> Array:
        """tr(A_i X) for each Hermitian X of a stack, where A_i is the matrix of variable i."""
        traces: Array = (matrices[:, self.columns, self.rows] @ self.coefficients).real
        return traces

    def pair_traces(self, left: Array, right: Array) -> Array:
        """Re tr(A_i X A_j Y) for each X and Y of two stacks.

        The stack's index goes last, so that gathering and adding up entries work on contiguous runs.
        """
        count, (entries, variables), (forward, backward) = len(left), self.coefficients.shape, self._pairs
        products = left.reshape(count, -1).T.take(forward, axis=0)
        products *= right.reshape(count, -1).T.take(backward, axis=0)
        half = (self._sums @ products.reshape(entries, -1)).reshape(variables, entries, count)
        traces: Array = (self._sums @ half.swapaxes(0, 1).reshape(entries, -1)).real
        return traces.reshape(variables, variables, count).T

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        pairs = self.columns[:, None] * self.size + self.rows
        return pairs, pairs.T.copy()

    @cached_property
    def _sums(self) -> Any:
        if len(self.rows) <= _FEW_ENTRIES:
            return np.ascontiguousarray(self.coefficients.T)
        from scipy.sparse import csr_array

        return csr_array(self.coefficients.T)


@dataclass(frozen=True, eq=False)
class Basis:
    """Coordinates for the scalings, with the constraints that keep them admissible."""

    multiplier: SparseMap  # [[λ D_w, -jG], [jG*, -D_z]], which is linear in (x, λ x[in_D])
    in_D: Array  # the coordinates that belong to D
    start: Array  # the coordinates of D = I, G = 0
    linear: Array  # linear @ x > 0, for blocks that are not repeated
    cones: tuple[SparseMap, ...]  # cone(x) ≻ 0, for repeated blocks
    w_copies: Array  # 0/1 matrices: which channels one diagonal entry of a D scales together
    z_copies: Array

    def scalings(self, x: Array) -> Scalings:
        theta = self.multiplier(np.hstack([x, x[:, self.in_D]]))
        q = len(self.w_copies)
        return Scalings(theta[:, :q, :q], -theta[:, q:, q:], 1j * theta[:, :q, q:])


def hermitian_units(size: int, real: bool) -> Iterator[list[tuple[int, int, complex]]]:
    """A basis of the Hermitian matrices over the reals, or of the real symmetric ones, as (row, column, value)."""
    for i in range(size):
        yield [(i, i, 1)]
        for j in range(i):
            yield [(i, j, 1), (j, i, 1)]
            if not real:
                yield [(i, j, 1j), (j, i, -1j)]


@lru_cache(maxsize=64)
def basis_of(structure: Structure) -> Basis:
    """Real coordinates x for all the scalings that commute with the structure [FTD91].

    A block that is repeated r times has a Hermitian D of r by r, which enters as D ⊗ I. A real block has a Hermitian G
    of that size too. Tied blocks share one real symmetric D, and have no G. The constraints are D - D_FLOOR diag(D) ± G
    / G_REACH ≻ 0.
    """
    p, q = structure.shape
    D_w: list[_Entry] = []
    theta: list[_Entry] = []
    start: list[float] = []
    sides: list[tuple[int, list[_Entry]]] = []
    w_copy, z_copy = np.zeros(q, dtype=int), np.zeros(p, dtype=int)
    copies = 0
    for group in structure.groups:
        block, tied = structure.blocks[group[0]], group in structure.ties
        D: list[_Entry] = []
        G: list[_Entry] = []
        for unit in hermitian_units(block.repeats, real=tied):
            D += [(i, j, len(start), value) for i, j, value in unit]
            start.append(float(len(unit) == 1))
            if structure.real[group[0]] and not tied:
                G += [(i, j, len(start), value) for i, j, value in unit]
                start.append(0.0)
        for index in group:
            m, n = structure.blocks[index].rows, structure.blocks[index].columns
            w, z = structure.w_slices[index].start, q + structure.z_slices[index].start
            D_w += [(w + i * m + k, w + j * m + k, x, value) for i, j, x, value in D for k in range(m)]
            theta += [(z + i * n + k, z + j * n + k, x, -value) for i, j, x, value in D for k in range(n)]
            theta += [(w + i, z + j, x, -1j * value) for i, j, x, value in G]
            theta += [(z + i, w + j, x, 1j * value) for i, j, x, value in G]
            w_copy[w : w + block.repeats * m] = copies + np.arange(block.repeats).repeat(m)
            z_copy[z - q : z - q + block.repeats * n] = copies + np.arange(block.repeats).repeat(n)
        copies += block.repeats
        floored = [(i, j, x, value * (1 - D_FLOOR) if i == j else value) for i, j, x, value in D]
        for sign in (1, -1) if G else (0,):
            sides.append((block.repeats, floored + [(i, j, x, sign * value / G_REACH) for i, j, x, value in G]))
    maps = [SparseMap.of(size, len(start), entries) for size, entries in sides]
    in_D = sorted({x for _, _, x, _ in D_w})
    with_level = {x: len(start) + k for k, x in enumerate(in_D)}
    theta += [(i, j, with_level[x], value) for i, j, x, value in D_w]
    return Basis(
        SparseMap.of(p + q, len(start) + len(in_D), theta),
        in_D=np.array(in_D),
        start=np.array(start),
        linear=np.array([side.coefficients[0].real for side in maps if side.size == 1]).reshape(-1, len(start)),
        cones=tuple(side for side in maps if side.size > 1),
        w_copies=np.eye(copies)[w_copy],
        z_copies=np.eye(copies)[z_copy],
    )
