"""The factor of a characteristic polynomial that holds its unstable roots, without the whole of a large one."""

import numpy as np

from robustkit.analysis.poles.stability import stability
from robustkit.model.exact import matrices as exact
from robustkit.model.exact import rational, roots
from robustkit.model.exact.matrices import Exact, Polynomial
from robustkit.model.time.large import strong_components


def unstable_factor(A: Exact) -> Polynomial:
    """The irreducible factors with a root on or right of the axis, found block by block of a triangular form."""
    factor = rational.UNIT
    for states in strong_components(exact.pattern(A)):
        block = A[np.ix_(states, states)]
        if not stability(block).stable:
            factor *= roots.unstable_part(exact.characteristic_polynomial(block))
    return factor
