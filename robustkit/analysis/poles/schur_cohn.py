"""How many roots of a polynomial lie outside a circle, without finding them."""

import flint

from robustkit.model.exact.matrices import Number, Polynomial

_BITS = (1024, 16384)


def roots_outside(polynomial: Polynomial, radius: Number) -> int | None:
    """By the Schur-Cohn recursion in ball arithmetic. None if a step is singular, as one is for a root on the circle.

    Each step takes p to p(0) p - (leading coefficient) (p reversed), which has a lower degree. Of the running products
    of their values at 0, as many are negative as there are roots inside.
    """
    for bits in _BITS:
        with flint.ctx.workprec(bits):
            row, sign, outside = [flint.arb(c * radius**k) for k, c in enumerate(polynomial.coeffs())], 1, 0
            while len(row) > 1:
                row = [row[0] * row[k] - row[-1] * row[-1 - k] for k in range(len(row) - 1)]
                if not (row[0] > 0 or row[0] < 0):
                    break
                sign *= 1 if row[0] > 0 else -1
                row, outside = [each / row[0].mid() for each in row], outside + (sign > 0)
            else:
                return outside
    return None
