"""Matrices of exact rationals: NumPy arrays for assembly, FLINT for arithmetic.

Typed decimals are rationals, so ranks and cancellations are decided exactly, with no tolerance.
"""

from collections.abc import Iterable
from fractions import Fraction
from functools import cache
from typing import Any

import flint
import numpy as np
from flint.types.fmpq import fmpq

from robustkit.errors import ModelError
from robustkit.model.exact.decimals import MOST_PLACES, shortest_decimals
from robustkit.numerics.arrays import Array
from robustkit.numerics.tolerances import TINY

Exact = Array  # of dtype object
Number = fmpq
Polynomial = Any  # flint.fmpq_poly, or flint.fmpq_mpoly

ZERO, ONE = Number(0), Number(1)
_FEW_TERMS = 150  # in a product, where looking for zeros would cost more than multiplying them
_MANY_FLOATS = 200  # from which it pays to find their decimals all at once
_BALL_DIGITS = 30  # about twice those of a float, so that this rounding never shows in one
_OUT_OF_RANGE = "a number in it is beyond the range of floating point. Rescale its units."


def number(value: float | int | str | Fraction) -> Number:
    """The rational that `value` spells. A float stands for its shortest decimal, so 0.1 is one tenth."""
    if isinstance(value, int):
        return Number(value)
    if isinstance(value, float):
        return _shortest_decimal(float(value))
    fraction = Fraction(value)
    return Number(fraction.numerator, fraction.denominator)


def _shortest_decimal(value: float) -> Number:
    digits, _, exponent = repr(value).partition("e")
    whole, _, decimals = digits.partition(".")
    numerator, places = int(whole + decimals), len(decimals) - int(exponent or 0)
    return Number(numerator, _power_of_ten(places)) if places >= 0 else Number(numerator * 10**-places)


@cache
def _power_of_ten(exponent: int) -> Any:
    return flint.fmpz(10) ** exponent


def rounded_ball(ball: Any, more_digits: int = 0) -> Number:
    """A FLINT ball to 30 digits. One that may be zero, or is below the range of floating point, is zero."""
    digits = _BALL_DIGITS + more_digits
    return ZERO if ball.contains(0) or abs(ball) < TINY else number(ball.mid().str(digits, radius=False))


def from_floats(values: Array) -> Exact:
    matrix = zeros(*values.shape)
    nonzero = values != 0
    entries = values[nonzero]
    many = values.dtype.kind == "f" and values.itemsize <= 8 and len(entries) >= _MANY_FLOATS
    matrix[nonzero] = _shortest_decimals(entries.astype(float)) if many else _objects(map(number, entries.tolist()))
    return matrix


def _shortest_decimals(values: Array) -> Exact:
    numerators, places, settled = shortest_decimals(values)
    powers = _objects(map(_power_of_ten, range(MOST_PLACES + 1)))
    numbers = _objects(map(Number, numerators.tolist(), powers[places]))
    numbers[~settled] = _objects(map(_shortest_decimal, values[~settled].tolist()))
    return numbers


def _objects(entries: Iterable[Number]) -> Exact:
    return np.fromiter(entries, dtype=object)


def to_float(value: Number | int) -> float:
    try:
        return float(value)
    except OverflowError:
        raise ModelError(_OUT_OF_RANGE) from None


def to_floats(matrix: Exact) -> Array:
    values = np.zeros(matrix.shape)
    nonzero = pattern(matrix)
    try:
        values[nonzero] = matrix[nonzero]
    except OverflowError:
        raise ModelError(_OUT_OF_RANGE) from None
    return values


def pattern(matrix: Exact) -> Array:
    """Which entries are not zero."""
    return matrix.astype(bool)


def is_zero(matrix: Exact) -> bool:
    return not pattern(matrix).any()


def zeros(rows: int, columns: int) -> Exact:
    matrix = np.empty((rows, columns), dtype=object)
    matrix.fill(ZERO)
    return matrix


def eye(size: int) -> Exact:
    matrix = zeros(size, size)
    np.fill_diagonal(matrix, ONE)
    return matrix


def scalar(value: Any) -> Exact:
    matrix = zeros(1, 1)
    matrix[0, 0] = value
    return matrix


def along_the_diagonal(blocks: Iterable[Any]) -> tuple[tuple[int, int], list[tuple[int, int, Any]]]:
    """The whole shape, and each block after its first row and column. A block is anything with a shape."""
    row, column, places = 0, 0, []
    for block in blocks:
        places.append((row, column, block))
        row, column = row + block.shape[0], column + block.shape[1]
    return (row, column), places


def block_diagonal(*blocks: Exact) -> Exact:
    shape, places = along_the_diagonal(blocks)
    matrix = zeros(*shape)
    for row, column, block in places:
        matrix[row : row + len(block), column : column + block.shape[1]] = block
    return matrix


def to_flint(matrix: Exact) -> Any:
    return flint.fmpq_mat(len(matrix), matrix.shape[1], matrix.ravel().tolist())


def _from_flint(matrix: Any) -> Exact:
    return _objects(matrix.entries()).reshape(matrix.nrows(), matrix.ncols())


def product(first: Exact, *others: Exact) -> Exact:
    """The matrix product. Zeros, which LFTs are full of, cost nothing."""
    for other in others:
        first = _product(first, other)
    return first


def _product(first: Exact, second: Exact) -> Exact:
    terms = first.size * second.shape[1]
    if terms <= _FEW_TERMS:
        return first @ second if terms else zeros(len(first), second.shape[1])
    left, right = pattern(first), pattern(second)
    result, down, across = zeros(len(first), second.shape[1]), left.sum(axis=0), right.sum(axis=1)
    terms = int(down @ across)
    if not terms:
        return result
    inner = down * across > 0
    rows, columns = left[:, inner].any(axis=1), right[inner].any(axis=0)
    height, depth, width = map(np.count_nonzero, (rows, inner, columns))
    if terms > height * width + depth * (height + width):
        dense = to_flint(first[np.ix_(rows, inner)]) * to_flint(second[np.ix_(inner, columns)])
        result[np.ix_(rows, columns)] = _from_flint(dense)
        return result
    # There are fewer terms than FLINT would have entries to convert, so add them up one by one.
    i, k = np.nonzero(left)
    counts = across[k]
    starts = (np.cumsum(across) - across)[k] - (np.cumsum(counts) - counts)
    i, k, j = i.repeat(counts), k.repeat(counts), np.nonzero(right)[1][starts.repeat(counts) + np.arange(terms)]
    np.add.at(result, (i, j), first[i, k] * second[k, j])
    return result


def inverse(matrix: Exact) -> Exact | None:
    """The inverse, or None if there is none."""
    try:
        return _from_flint(to_flint(matrix).inv()) if len(matrix) else matrix
    except ZeroDivisionError:
        return None


def echelon(matrix: Exact) -> tuple[Exact, list[int]]:
    """The non-zero rows of the reduced row echelon form, and their pivot columns."""
    if matrix.size == 0:
        return zeros(0, matrix.shape[1]), []
    reduced, rank = to_flint(matrix).rref()
    rows = _from_flint(reduced)[:rank]
    return rows, pattern(rows).argmax(axis=1).tolist()


def null_space(matrix: Exact) -> Exact:
    """Columns that span the kernel."""
    rows, pivots = echelon(matrix)
    free = sorted(set(range(matrix.shape[1])) - set(pivots))
    basis = eye(matrix.shape[1])[:, free]
    basis[pivots] = -rows[:, free]
    return basis


def characteristic_polynomial(matrix: Exact) -> Polynomial:
    return to_flint(matrix).charpoly() if len(matrix) else flint.fmpq_poly([1])


def evaluate(polynomial: Polynomial, matrix: Exact) -> Exact:
    """The polynomial of a square matrix."""
    identity = eye(len(matrix))
    *lower, leading = polynomial.coeffs()
    value: Exact = leading * identity
    for coefficient in reversed(lower):
        value = product(value, matrix) + coefficient * identity
    return value
