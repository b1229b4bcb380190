"""An LFT with no states, as a formula again."""

from robustkit.model.formula import tree as f
from robustkit.model.formula.kinds import Parameter
from robustkit.model.formula.tree import Formula
from robustkit.model.formula.unknowns import Unknown
from robustkit.model.lft.algebra import LFT


def formula_of(matrix: LFT) -> Formula:
    """D + C Q (I - A Q)⁻¹ B, where Q has each parameter less its centre, and each remainder.

    For a parameter, w = δ z with δ = q / (a + b q) is w = q (z - b w) / a.
    """
    if not matrix.slots:
        return f.fixed(matrix.X)
    X, (rows, columns), offsets = matrix.X.copy(), matrix.owners, list[Formula]()
    for index, slot in enumerate(matrix.slots):
        assert isinstance(slot, Unknown)
        offsets.append(f.leaf(slot))
        if isinstance(slot, Parameter):
            (b, _), (a, centre) = slot.coefficients()
            X[rows.searchsorted(index), columns.searchsorted(index)] -= b
            X[rows.searchsorted(index)] /= a
            offsets[-1] = f.subtract(offsets[-1], f.scalar(centre))
    (A, B, C, D), Q = map(f.fixed, LFT(matrix.slots, X).parts()), f.diagonal(offsets)
    inner = f.multiply(Q, f.invert(f.subtract(f.identity(A.shape[0]), f.multiply(A, Q))))
    return f.add(D, f.multiply(f.multiply(C, inner), B))
