"""A transfer matrix in z with its delay taken out, as a shift register of past inputs.

As one ratio of polynomials, G(z) / z^d is ill-conditioned in z if the poles of G cluster at z = 1, and in the bilinear
variable because of its d-fold pole. Apart, each factor has a good canonical form in the one or the other.
"""

import numpy as np

from robustkit.model.exact import matrices as exact
from robustkit.model.exact import rational
from robustkit.model.formula import rewriting
from robustkit.model.formula import tree as f
from robustkit.model.formula.tree import Fixed, Formula, Opaque

_LONG_DELAY = 3  # samples


def with_delays_as_shifts(formula: Formula) -> Formula:
    """An equal formula in z."""

    def rule(node: Formula) -> Formula | None:
        return _tapped(node) if isinstance(node, Fixed) and node.dynamic else node if isinstance(node, Opaque) else None

    return rewriting.rewritten(formula, rule)


def _tapped(node: Fixed) -> Formula:
    """Σ h_k z^-k + z^-d G(z), with the start h_0 ... h_d of the impulse response and its tail G."""
    bottom = rational.common_denominator(node.matrix)
    delay = next(k for k, coefficient in enumerate(bottom.coeffs()) if coefficient)
    if delay < _LONG_DELAY:
        return node
    (outputs, inputs), rest = node.shape, bottom.right_shift(delay)
    taps = exact.zeros(outputs, (delay + 1) * inputs)
    for (row, column), entry in np.ndenumerate(node.matrix):
        top, own = rational.parts(entry)
        start, tail = divmod(top * (bottom / own), rest)
        if start.degree() > delay:  # it is not causal
            return node
        taps[row, column::inputs] = [start[delay - k] for k in range(delay + 1)]
        taps[row, delay * inputs + column] += rational.ratio(tail, rest)
    n = delay * inputs
    past = exact.eye(n + inputs)[:, np.r_[inputs : n + inputs, :inputs]]  # (u, states) from (states, u)
    return f.multiply(f.fixed(taps, node.cancelled, "z"), f.realisation(f.fixed(np.vstack([past[:n], past])), n, "z"))
