"""The shortest decimals of many floats at once, as `repr` would spell them one by one."""

import numpy as np

from robustkit.numerics.arrays import Array

MOST_PLACES = 22  # 10^22 is the largest power of ten that a float holds exactly

_POWERS = np.array([float(10**k) for k in range(MOST_PLACES + 1)])
_SPLITTER = 2.0**27 + 1  # cuts a float into two halves whose products are exact
_TOO_CLOSE = 1e-9  # of the last digit: a decision nearer than this is left to `repr`


def shortest_decimals(values: Array) -> tuple[Array, Array, Array]:
    """Whole numbers n and k with n / 10^k the shortest decimal of each float, and where that was settled.

    It is the float rounded to 15, 16 or 17 digits: the first of them that lies within half a spacing of it. A shorter
    decimal equals the first. Near ties, at powers of two and outside 1e-6 to 1e15 nothing is settled.
    """
    sizes = np.abs(values)
    sure = (sizes >= 10.0 ** (16 - MOST_PLACES)) & (sizes < 1e15)
    sizes = np.where(sure, sizes, 1.0)
    exponents = np.clip(np.floor(np.log10(sizes)).astype(int), 16 - MOST_PLACES, 14)
    sure &= np.frexp(sizes)[0] != 0.5  # the spacing differs on the two sides of a power of two
    numerators, places, found = np.zeros(len(sizes), np.int64), np.zeros(len(sizes), int), np.zeros(len(sizes), bool)
    for digits in (15, 16, 17):
        scale = _POWERS[digits - 1 - exponents]
        whole, distance = _nearest_whole(sizes, scale)
        reach = np.spacing(sizes) * scale / 2
        clear = (np.abs(distance - reach) > _TOO_CLOSE) & (distance < 0.5 - _TOO_CLOSE)
        sure &= found | (clear & (whole > 10 ** (digits - 1)) & (whole < 10**digits))
        first = ~found & (distance < reach)
        numerators[first], places[first] = whole[first], digits - 1 - exponents[first]
        found |= first
    return np.where(values < 0, -numerators, numerators), places, sure & found


def _nearest_whole(a: Array, b: Array) -> tuple[Array, Array]:
    """The whole number nearest to the exact product a b, and its distance. Dekker's splitting gives the last bits."""
    product, (a_high, a_low), (b_high, b_low) = a * b, _halves(a), _halves(b)
    error = ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low
    rest = (product - np.rint(product)) + error
    return np.rint(product).astype(np.int64) + np.rint(rest).astype(np.int64), np.abs(rest - np.rint(rest))


def _halves(values: Array) -> tuple[Array, Array]:
    scaled = _SPLITTER * values
    high = scaled - (scaled - values)
    return high, values - high
