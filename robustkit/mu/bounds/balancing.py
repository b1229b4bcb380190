"""A good basis inside each repeated block.

Any invertible T commutes with δI, so T M T⁻¹ has the same mu as M. An LFT comes with an arbitrary T, in which M may be
a hundred thousand times larger than its mu. In a balanced basis, diagonal scalings do most of what full ones can.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from robustkit.mu.structure import Structure
from robustkit.numerics.arrays import Array
from robustkit.numerics.tolerances import TINY_ROOT

_SWEEPS = 40  # enough to cross 24 decades and settle
_SETTLED = 0.5  # the logarithm of the largest ratio that is left between a copy's row and its column
_SMALL_COUPLING = 1e-4  # in squares, beside the level. Smaller ones are left alone, or T would grow without end
_RANK = 1e-14  # of the largest eigenvalue of P or Q: smaller ones are rounding


@dataclass(frozen=True, eq=False)
class _Alike:
    """Blocks of one shape. `rows[b, k, i]` is the k-th row of M that feeds copy i of block b; `columns` likewise."""

    blocks: list[int]
    rows: Array
    columns: Array
    tied: bool


@lru_cache(maxsize=64)
def _alike(structure: Structure) -> list[_Alike]:
    members: dict[tuple[int, int, int, bool], list[int]] = defaultdict(list)
    for index, block in enumerate(structure.blocks):
        members[block.repeats, block.rows, block.columns, any(index in tie for tie in structure.ties)].append(index)

    def lines(parts: list[slice], indices: list[int], repeats: int) -> Array:
        return np.array([np.r_[parts[index]].reshape(repeats, -1).T for index in indices])

    return [
        _Alike(indices, lines(structure.z_slices, indices, repeats), lines(structure.w_slices, indices, repeats), tied)
        for (repeats, _, _, tied), indices in members.items()
    ]


def _square(lines: Array) -> tuple[Array, Array]:
    return lines[..., :, None], lines[..., None, :]


def _power(matrices: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(values, _RANK * values[:, -1:])
    power: Array = (vectors * values[:, None, :] ** exponent) @ vectors.swapaxes(1, 2)
    return power


def balancing_bases(M: Array, structure: Structure, sweeps: int = _SWEEPS) -> list[Array]:
    """For each block a real T, of the size of its repeats, that roughly minimises Σ ‖T M T⁻¹‖² over a finite stack.

    Sum P = Re(R R*) over the block's rows R, and Q = Re(C* C) over its columns. As in a balanced realisation, T makes
    both equal and diagonal, with the copy that matters most last. Each block's T changes the P and Q of the others, so
    they take half steps until they settle. M is on the scale where 1 is the level of interest.

    Tied blocks keep T = I. A T of their own would make their shared scaling depend on the stack.
    """
    weights = np.maximum(np.linalg.norm(M, axis=(1, 2)), 1) ** -0.5  # so that one resonance does not decide alone
    groups, (p, q) = _alike(structure), structure.shape
    bases = [np.eye(group.rows.shape[2])[None] for group in groups]
    for _ in range(sweeps):
        weighted = M * weights[:, None, None]
        parts = np.concatenate([weighted.real, weighted.imag])
        by_rows, by_columns = parts.swapaxes(0, 1).reshape(p, -1), parts.reshape(-1, q)
        rows, columns = by_rows @ by_rows.T, by_columns.T @ by_columns
        floor = _SMALL_COUPLING * (weights**2).sum() + TINY_ROOT
        left, right, change, energies = np.zeros((p, p)), np.zeros((q, q)), 0.0, []
        for number, group in enumerate(groups):
            least = floor * np.eye(group.rows.shape[2])
            P, Q = rows[_square(group.rows)].sum(axis=1) + least, columns[_square(group.columns)].sum(axis=1) + least
            step = np.tile(np.eye(len(least)), (len(P), 1, 1)) if group.tied else _half_step(P, Q)
            left[_square(group.rows)], right[_square(group.columns)] = step[:, None], np.linalg.inv(step)[:, None]
            bases[number] = step @ bases[number]
            energies.append(step if group.tied else step @ P @ step)
            change = max(change, 4 * float(np.abs(step - np.eye(len(least))).max()))
        if change < _SETTLED:
            break
        M = left @ M @ right
        weights = np.maximum(np.linalg.norm(M, axis=(1, 2)), 1) ** -0.5
    turned = (np.linalg.eigh(P)[1].swapaxes(1, 2) @ T for P, T in zip(energies, bases, strict=True))
    by_block = {
        k: T for group, stack in zip(groups, turned, strict=True) for k, T in zip(group.blocks, stack, strict=True)
    }
    return [by_block[index] for index in range(len(structure.blocks))]


def _half_step(P: Array, Q: Array) -> Array:
    """D^(1/4), where D P D = Q. The whole step, D^(1/2), would balance the block if the others stood still."""
    if P.shape[1] == 1:
        ratio: Array = (Q / P) ** 0.125
        return ratio
    inverse_root = _power(P, -0.5)
    root = np.linalg.inv(inverse_root)
    return _power(inverse_root @ _power(root @ Q @ root, 0.5) @ inverse_root, 0.25)


def on_both_sides(bases: list[Array], structure: Structure) -> tuple[Array, Array]:
    """T as it acts on z, and on w. The balanced M is T_z M T_w⁻¹."""
    p, q = structure.shape
    on_z, on_w = np.zeros((p, p)), np.zeros((q, q))
    for group in _alike(structure):
        on_z[_square(group.rows)] = on_w[_square(group.columns)] = np.array([bases[k] for k in group.blocks])[:, None]
    return on_z, on_w
