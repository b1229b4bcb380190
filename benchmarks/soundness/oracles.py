"""True values in 60-digit arithmetic. A polynomial is an array of mpmath numbers, highest power first."""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

import mpmath
import numpy as np
import sympy

mp = mpmath.MPContext()
mp.dps = 60
INFINITY = float("inf")
Polynomial = Any


def polynomial(*factors: Iterable[str | float]) -> Polynomial:
    return reduce(np.convolve, (np.array([mp.mpf(c) for c in factor]) for factor in factors), np.array([mp.one]))


def value(p: Polynomial, s: Any) -> Any:
    return mp.polyval(list(p), s)


def roots(p: Polynomial) -> list[Any]:
    size = max(map(abs, p))
    kept = np.trim_zeros(np.array([c if abs(c) > size * mp.mpf("1e-50") else 0 for c in p]), "f")
    inner = list(np.trim_zeros(kept, "b"))
    found = mp.polyroots(inner, maxsteps=2000, extraprec=400) if len(inner) > 1 else []
    return [*found, *[mp.zero] * (len(kept) - len(inner))]


def unstable_count(p: Polynomial) -> int:
    return sum(root.real >= 0 for root in roots(p))


def _on_axis(top: Polynomial, bottom: Polynomial) -> tuple[Polynomial, Polynomial]:
    """top(jω) bottom(-jω) is real(x) + jω imaginary(x), with x = ω²."""
    mirrored = bottom * (-1) ** np.arange(len(bottom))[::-1]
    rising = np.convolve(top, mirrored)[::-1]
    real, imaginary = (
        np.r_[part * (-1) ** np.arange(len(part)), mp.zero][::-1] for part in (rising[::2], rising[1::2])
    )
    return real, imaginary


def _frequencies(p: Polynomial) -> list[Any]:
    return [mp.sqrt(x.real) for x in roots(p) if abs(x.imag) < 1e-25 * abs(x) and x.real > 0] if any(p) else []


def peak(top: Polynomial, bottom: Polynomial) -> float:
    """Of |top / bottom| on the axis, from its stationary points."""
    N, D = (_on_axis(side, side)[0] for side in (top, bottom))
    slope = np.polysub(np.convolve(np.polyder(N), D), np.convolve(N, np.polyder(D)))
    return float(
        max(abs(value(top, 1j * w) / value(bottom, 1j * w)) for w in (0, mp.mpf("1e25"), *_frequencies(slope)))
    )


def real_axis_crossings(top: Polynomial, bottom: Polynomial) -> list[Any]:
    """The real values that top / bottom takes on the axis, at 0 and at infinity."""
    points = [1j * w for w in (0, *_frequencies(_on_axis(top, bottom)[1])) if abs(value(bottom, 1j * w)) > 1e-40]
    return [(value(top, s) / value(bottom, s)).real for s in points] + [top[0] / bottom[0]] * (len(top) == len(bottom))


def gain_margin(top: Polynomial, bottom: Polynomial) -> float:
    return float(min((max(-x, -1 / x) for x in real_axis_crossings(top, bottom) if x < -1e-40), default=INFINITY))


def unit_crossings(top: Polynomial, bottom: Polynomial) -> list[tuple[Any, Any]]:
    """Each frequency where the gain is 1, and the angle from -1 there."""
    difference = np.polysub(_on_axis(top, top)[0], _on_axis(bottom, bottom)[0])
    return [(w, mp.arg(-value(top, 1j * w) / value(bottom, 1j * w))) for w in _frequencies(difference)]


def phase_margin(top: Polynomial, bottom: Polynomial) -> float:
    angles = [mp.degrees(abs(angle)) for _, angle in unit_crossings(top, bottom)]
    return float(min(angles + [180] * (abs(top[-1] - bottom[-1]) < 1e-40 * abs(top[-1])), default=INFINITY))


def delay_margin(top: Polynomial, bottom: Polynomial) -> float:
    return float(min((angle % (2 * mp.pi) / w for w, angle in unit_crossings(top, bottom)), default=INFINITY))


def h2_norm(top: Polynomial, bottom: Polynomial) -> float:
    """By the residues of G(s) G(-s), for simple poles."""
    residues = (
        value(top, p) * value(top, -p) / value(np.polyder(bottom), p) / value(bottom, -p) for p in roots(bottom)
    )
    return float(mp.sqrt(sum(residues).real))


def swept_peak(function: Callable[[Any], Any], poles: Iterable[Any], low: float = 1e-7, high: float = 1e7) -> float:
    """Of a function of ω that takes arrays of long doubles: a sweep that resolves each pole, then zooming in."""
    around = np.sinh(np.linspace(-9, 9, 181))
    near = [abs(float(pole.imag)) + float(pole.real) * around for pole in poles if pole.imag > 0]
    grid = np.unique(np.clip(np.concatenate([np.geomspace(low, high, 6000), *near]), low, high)).astype(np.longdouble)
    values = function(grid)
    best = float(values.max())
    summits = np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:])) + 1
    for k in summits[np.argsort(-values[summits])[:6]]:
        ends = grid[k - 1], grid[k + 1]
        for _ in range(8):
            points = np.linspace(*ends, 21)
            found = function(points)
            ends, best = points[np.clip(found.argmax() + np.array([-1, 1]), 0, 20)], max(best, float(found.max()))
    return best


def real_margin(characteristic: Any, s: Any, delta: Any) -> float:
    """The least |δ| at which a root of a SymPy polynomial reaches the axis or infinity, from a resultant."""
    rising = sympy.Poly(characteristic, s).all_coeffs()[::-1]
    even, odd = (sympy.Poly(part[::-1], s) for part in (rising[::2], rising[1::2]))
    conditions = (rising[0], rising[-1], sympy.resultant(even.as_expr(), odd.as_expr(), s))
    sizes = []
    for condition in (sympy.Poly(each, delta) for each in conditions):
        if condition.degree() > 0:
            found = roots(np.array([mp.mpf(c.p) / c.q for c in condition.sqf_part().all_coeffs()]))
            sizes += [abs(root) for root in found if abs(root.imag) < 1e-30]
    return float(min(sizes, default=INFINITY))
