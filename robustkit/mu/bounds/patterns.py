"""Scalings with only some of their entries, written as one matrix K = D + jG.

For square blocks the inequality of [FTD91] at level 1 reads Re (w + z)* K (w - z) > 0 for all z = M w. A block that is
not square gets idle channels. Full scalings of a block with r repeats have 2 r² variables, so only its last copies,
which balancing has made the weightiest, are coupled with each other. The rest of K is diagonal.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from robustkit.mu.bounds.basis import hermitian_units
from robustkit.mu.structure import Scalings, Structure
from robustkit.numerics.arrays import Array, adjoint

_MOST_COUPLED = 16  # copies of one block
_MOST_COUPLINGS = 400  # entries of K off its diagonal. A Newton step costs the cube of their number


@dataclass(frozen=True, eq=False)
class Pattern:
    """The entries of K, and the real variables that fill them.

    A run is a stack of groups of channels. Within a group all channels are coupled, and its entries are listed by rows.
    The entries of real blocks come first, and each is free: its real and its imaginary part are variables. The parts of
    the other entries are `shared.T` times the remaining variables.
    """

    runs: list[Array]
    rows: Array
    columns: Array
    shared: Array
    w_channels: Array  # the channel of each column of M
    z_channels: Array

    @property
    def size(self) -> int:
        return sum(run.size for run in self.runs)

    @property
    def free(self) -> int:
        return 2 * len(self.rows) - len(self.shared.T)

    def matrix(self, x: Array) -> Array:
        K = np.zeros((self.size, self.size), dtype=complex)
        K[self.rows, self.columns] = np.concatenate([x[: self.free], x[self.free :] @ self.shared]).view(complex)
        return K

    def gradient(self, matrix: Array) -> Array:
        """That of Re tr(K* matrix) in the variables."""
        parts = matrix[self.rows, self.columns].astype(complex).view(float)
        return np.concatenate([parts[: self.free], self.shared @ parts[self.free :]])

    def products(self, left: Array, right: Array, rows: Array, columns: Array) -> Array:
        """Σ_f left_f[i, rows[e]] right_f[columns[e], j], for each e and each entry (i, j) of K."""
        count, parts = len(rows), []
        for run in self.runs:
            first = np.ascontiguousarray(left[:, run].transpose(3, 1, 2, 0))[rows]
            second = np.ascontiguousarray(right[:, :, run].transpose(1, 2, 0, 3))[columns]
            if run.shape[1] == 1:
                parts.append(np.einsum("egf,egf->eg", first[:, :, 0], second[..., 0]))
            else:
                parts.append((first @ second).reshape(count, -1))
        return np.hstack(parts)

    def scalings(self, x: Array, structure: Structure) -> Scalings:
        K, w, z = self.matrix(x), self.w_channels, self.z_channels
        D, G = (K + adjoint(K)) / 2, (K - adjoint(K)) / 2j
        G = G[np.ix_(w, z)] * structure.real[structure.owner_of_z]
        return Scalings(D[np.ix_(w, w)][None], D[np.ix_(z, z)][None], G[None])


def most_coupled(structure: Structure) -> int:
    """How many copies of each block may be coupled, within the limit on entries."""
    repeats = np.array([block.repeats for block in structure.blocks])
    widths = np.array([max(block.rows, block.columns) for block in structure.blocks])
    counts = range(min(_MOST_COUPLED, int(repeats.max())), 0, -1)
    return next(k for k in counts if (kept := np.minimum(repeats, k)) * (kept - 1) @ widths <= _MOST_COUPLINGS)


@lru_cache(maxsize=16)
def pattern_of(structure: Structure, coupled: int) -> Pattern:
    """Scalings that couple the last `coupled` copies of each block. With 1 they are diagonal.

    Tied blocks share one real D, and have no G.
    """
    blocks = structure.blocks
    widths = [max(block.rows, block.columns) for block in blocks]
    starts = np.cumsum([0, *(width * block.repeats for width, block in zip(widths, blocks, strict=True))])
    channels = [np.arange(starts[k], starts[k + 1]).reshape(-1, width) for k, width in enumerate(widths)]
    free, bound = list[Array](), list[tuple[Array, bool]]()  # each of the latter: groups with one D, and if it is real
    for tie in structure.groups:
        copies, tied = np.hstack([channels[index] for index in tie]).T, tie in structure.ties
        alone = max(copies.shape[1] - coupled, 0)
        for groups in np.split(copies, range(1, alone + 1), axis=1):
            if structure.real[tie[0]] and not tied:
                free.append(groups[0])
            else:
                bound.append((groups, tied))
    sizes = sorted({len(group) for group in free})
    runs = [np.array([group for group in free if len(group) == size]) for size in sizes]
    runs += [groups for groups, _ in bound]
    width, units = sum(groups.size * groups.shape[1] for groups, _ in bound), []
    start = 0
    for groups, real in bound:
        count, size = groups.shape
        for unit in hermitian_units(size, real):
            units.append(np.zeros(width, dtype=complex))
            for i, j, value in unit:
                units[-1][start + i * size + j + size**2 * np.arange(count)] = value
        start += count * size**2
    return Pattern(
        runs,
        np.concatenate([run.repeat(run.shape[1], axis=1).ravel() for run in runs]),
        np.concatenate([np.tile(run, run.shape[1]).ravel() for run in runs]),
        np.array(units, dtype=complex).reshape(len(units), width).view(float),
        np.concatenate([own[:, : block.rows].ravel() for own, block in zip(channels, blocks, strict=True)]),
        np.concatenate([own[:, : block.columns].ravel() for own, block in zip(channels, blocks, strict=True)]),
    )
