"""Null spaces of large exact matrices, whose elimination over the rationals would take seconds."""

from typing import Any

import flint
import numpy as np

from robustkit.model.exact import matrices as exact
from robustkit.model.exact.matrices import Exact

PRIME = 2**61 - 1
_FEW_ROWS = 24  # up to which plain elimination is as fast


def left_null_space(matrix: Exact) -> Exact:
    """Rows that span it.

    Independent rows and columns are picked modulo a prime, which cannot overrate the rank. One solve then gives the
    other rows in terms of those, and a product verifies that.
    """
    if len(matrix) <= _FEW_ROWS:
        return exact.null_space(matrix.T).T
    integers = exact.to_flint(matrix).numer_denom()[0]
    residues = flint.nmod_mat(integers, PRIME)
    if residues.rank() == len(matrix):
        return exact.zeros(0, len(matrix))
    rows, columns = _pivots(residues.transpose()), _pivots(residues)
    free = sorted(set(range(len(matrix))) - set(rows))
    basis = exact.eye(len(matrix))[free]
    if rows:
        square, others = (exact.to_flint(matrix[np.ix_(lines, columns)].T) for lines in (rows, free))
        basis[:, rows] = -np.array(square.solve(others, algorithm="dixon").tolist(), dtype=object).T
    verified = (exact.to_flint(basis).numer_denom()[0] * integers).is_zero()
    return basis if verified else exact.null_space(matrix.T).T


def _pivots(residues: Any) -> list[int]:
    """The first columns that are independent."""
    reduced, rank = residues.rref()
    pivots, column = [], 0
    for row in range(rank):
        while not reduced[row, column]:
            column += 1
        pivots.append(column)
    return pivots
