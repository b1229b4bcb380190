"""Where each block of a perturbation meets M, and the scalings that commute with it.

Throughout, z = M w and w = Δ z. A repeated block is I ⊗ Δ, so its scaling is D ⊗ I.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustkit.model.formula.blocks import Block
from robustkit.numerics.arrays import Array, adjoint
from robustkit.numerics.definite import is_definite
from robustkit.numerics.tolerances import EPSILON


@dataclass(frozen=True)
class Structure:
    """The blocks of Δ in order.

    Blocks listed together in `ties` have equal repeats and share one real D, with no G. That is how
    scalings are held constant across the frequencies of a block-diagonal M.
    """

    blocks: tuple[Block, ...]
    ties: tuple[tuple[int, ...], ...] = ()

    @cached_property
    def w_slices(self) -> list[slice]:
        return _slices([block.rows * block.repeats for block in self.blocks])

    @cached_property
    def z_slices(self) -> list[slice]:
        return _slices([block.columns * block.repeats for block in self.blocks])

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of M."""
        return self.z_slices[-1].stop, self.w_slices[-1].stop

    @cached_property
    def real(self) -> Array:
        return np.array([block.is_real for block in self.blocks])

    @cached_property
    def owner_of_z(self) -> Array:
        """The block that each row of M feeds."""
        return np.repeat(np.arange(len(self.blocks)), [part.stop - part.start for part in self.z_slices])

    @cached_property
    def groups(self) -> list[tuple[int, ...]]:
        """The blocks of each independent scaling."""
        tied = {index for tie in self.ties for index in tie}
        return [*self.ties, *((index,) for index in range(len(self.blocks)) if index not in tied)]

    @cached_property
    def scalar_channels(self) -> tuple[Array, Array, Array]:
        """For each copy of a 1 by 1 block: the block, its column of M and its row of M."""
        channels = [
            (index, self.w_slices[index].start + copy, self.z_slices[index].start + copy)
            for index, block in enumerate(self.blocks)
            if block.rows == block.columns == 1
            for copy in range(block.repeats)
        ]
        owners, columns, rows = np.array(channels, dtype=int).reshape(-1, 3).T
        return owners, columns, rows

    def assemble(self, values: Sequence[Array]) -> Array:
        """The matrix Δ, or a stack of them, from one copy of each block."""
        p, q = self.shape
        delta = np.zeros((*values[0].shape[:-2], q, p), dtype=complex)
        for block, value, w, z in zip(self.blocks, values, self.w_slices, self.z_slices, strict=True):
            for copy in range(block.repeats):
                row, column = w.start + copy * block.rows, z.start + copy * block.columns
                delta[..., row : row + block.rows, column : column + block.columns] = value
        return delta

    def couplings(self, on_w: Array, on_z: Array) -> list[Array]:
        """For each block the matrix K with on_wᵀ Δ on_z = Σ K∘Δ, summed over its copies."""
        lead = on_w.shape[:-1]
        return [
            on_w[..., w].reshape(*lead, block.repeats, block.rows).swapaxes(-1, -2)
            @ on_z[..., z].reshape(*lead, block.repeats, block.columns)
            for block, w, z in zip(self.blocks, self.w_slices, self.z_slices, strict=True)
        ]


def _slices(sizes: list[int]) -> list[slice]:
    ends = np.cumsum(sizes).tolist()
    return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]


@dataclass(frozen=True, eq=False)
class Scalings:
    """A stack of D and G scalings. They prove mu(M) ≤ β where

    M* D_z M + j (G M - M* G*) ⪯ β² D_w,   D_w ≻ 0,   D_z ≻ 0      [FTD91].
    """

    D_w: Array
    D_z: Array
    G: Array

    def __getitem__(self, index: Array | slice) -> "Scalings":
        return Scalings(self.D_w[index], self.D_z[index], self.G[index])

    def put(self, index: Array | slice, other: "Scalings") -> None:
        self.D_w[index], self.D_z[index], self.G[index] = other.D_w, other.D_z, other.G

    @staticmethod
    def identity(count: int, structure: Structure) -> "Scalings":
        p, q = structure.shape
        D_w, D_z = (np.tile(np.eye(size, dtype=complex), (count, 1, 1)) for size in (q, p))
        return Scalings(D_w, D_z, np.zeros((count, q, p), dtype=complex))

    def symmetrised(self) -> "Scalings":
        """With each D exactly Hermitian, as a certificate stores it. A change of basis leaves rounding errors."""
        return Scalings((self.D_w + adjoint(self.D_w)) / 2, (self.D_z + adjoint(self.D_z)) / 2, self.G)

    def fit(self, structure: Structure) -> bool:
        """Whether the first of the stack may be used in a proof: D ≻ 0, and tied blocks have one D and no G."""

        def own(index: int) -> Array:
            w, rows = structure.w_slices[index], structure.blocks[index].rows
            D: Array = self.D_w[0, w, w][::rows, ::rows]
            return D

        pairs = [(tie[0], index) for tie in structure.ties for index in tie]
        shared = all(np.array_equal(own(a), own(b)) and not self.G[0, structure.w_slices[b]].any() for a, b in pairs)
        return shared and bool(is_definite(self.D_w[:1])[0])

    def largest_g(self) -> float:
        """The largest entry of G, once the diagonals of D are scaled to 1."""
        w, z = (np.einsum("nii->ni", D).real for D in (self.D_w, self.D_z))
        return float((np.abs(self.G) / np.sqrt(w[:, :, None] * z[:, None, :])).max())

    def multiplier(self, level: float | Array = 1.0) -> Array:
        """Θ with (w, z)* Θ (w, z) ≤ 0 whenever w = Δ z and Δ has norm at most 1 / level."""
        top = np.concatenate([np.reshape(level, (-1, 1, 1)) ** 2 * self.D_w, -1j * self.G], axis=2)
        return np.concatenate([top, np.concatenate([1j * adjoint(self.G), -self.D_z], axis=2)], axis=1)

    def whitened(self, M: Array) -> tuple[Array, Array, Array]:
        """The left side of the inequality in a basis T with T* D_w T = I, a bound on its rounding error, and T.

        Its largest eigenvalue is β². The bound is 4 (p + q) EPSILON times the size of the terms, for M of p by q.
        """
        size = np.sqrt(np.einsum("nii->ni", self.D_w).real)
        unit = self.D_w / size[:, :, None] / size[:, None, :]
        if np.count_nonzero(unit) == size.size:
            basis = np.eye(size.shape[1]) / size[:, :, None]
        else:
            basis = adjoint(np.linalg.inv(np.linalg.cholesky(unit))) / size[:, :, None]
        right = M @ basis
        cross = 1j * adjoint(basis) @ self.G @ right
        form = adjoint(right) @ self.D_z @ right + cross + adjoint(cross)
        spread = np.abs(M) @ np.abs(basis)
        terms = (spread * (np.abs(self.D_z) @ spread)).sum(axis=(1, 2))
        terms += 2 * np.linalg.norm(np.abs(adjoint(basis)) @ np.abs(self.G) @ spread, axis=(1, 2))
        return form, 4 * sum(M.shape[1:]) * EPSILON * terms, basis

    def bound(self, M: Array) -> Array:
        """The least β that these scalings prove for each M, by an eigenvalue solve that trusts no optimiser.

        Infinite where the scalings are not finite and positive definite.
        """
        usable = is_definite(self.D_w) & is_definite(self.D_z) & np.isfinite(self.G).all(axis=(1, 2))
        values = np.full(len(M), np.inf)
        form, allowance, _ = self[usable].whitened(M[usable])
        finite = np.isfinite(allowance)
        largest = np.linalg.eigvalsh(form[finite])[:, -1] + allowance[finite]
        values[np.flatnonzero(usable)[finite]] = np.sqrt(np.maximum(largest, 0))
        return values
