"""How far a delay inside a hold is from a phase shift of the samples, over a whole uncertainty set."""

import math

import numpy as np

from robustkit.analysis.frequency.enclosed import gain_enclosure, supremum
from robustkit.model.exact import matrices as exact
from robustkit.model.formula import tree as f
from robustkit.model.formula.rational_forms import functions_in, rational_form
from robustkit.model.formula.rewriting import substituted
from robustkit.model.formula.tree import Formula
from robustkit.model.lft.descriptor import determined
from robustkit.model.lft.quasi import QuasiMatrix, quasi_matrix
from robustkit.model.lft.realise import realise
from robustkit.numerics.arrays import Array
from robustkit.numerics.goal import Goal
from robustkit.numerics.response import majorant
from robustkit.numerics.tolerances import FEW_ROUNDINGS, NEUMANN_MARGIN

_ALIASES = 1000  # that are summed one by one, on each side
_OTHER_ALIASES = 0.2 / _ALIASES  # bounds the rest of the sum, which is about 1 / (π² _ALIASES)
_PEAK_TOLERANCE = 0.02  # of γ. Only the upper end of its bracket is used


def aliasing_bound(plant: Formula, delay: float, step: float) -> Array | None:
    """Entries e with |P_τ(z) - φ P_0(z)| ≤ e |z - 1| on the circle, for each member and each τ up to `delay`.

    P_τ is the held plant with τ added, and φ is the phase shift exp(-jωτ). For a strictly proper G and the hold's
    response H, the difference is the sum over the aliases ω_k = ω + 2πk/T, k ≠ 0, of
    G(jω_k) H(jω_k) (exp(-jω_k τ) - φ). There |H| = |z - 1| / |ω_k T|, and |G| ≤ γ / |ω_k| for some γ.
    A feedthrough D is delayed by whole samples, which adds at most |D| |z - 1|.

    The plant's unknowns must be constant parameters and delays. None if no γ was found.
    """
    if functions_in([plant]):
        plant = substituted(plant, rational_form([plant], exact.ONE).values)
    rate = determined(realise(f.multiply(f.S, plant)).system)
    if not (rate.proper.order or rate.excess) and plant.unknowns == plant.uncertainties:
        return np.zeros(plant.shape)  # for K/s, φ may be a mean of the shifts by the two nearest whole samples
    form = determined(realise(plant).system)
    if form.excess:
        return None
    opened, nyquist = form.proper.opened(), math.pi / step
    direct, matrix = opened.parts()[3], quasi_matrix(opened)
    bottom, tails = matrix.denominator, np.zeros(direct.shape)
    for (row, column), limit in np.ndenumerate(direct):
        top = (matrix.numerators[row][column] - bottom.times(limit)).times_s(1)
        if top.terms:
            entry = QuasiMatrix(((top,),), bottom)
            _, peak, _ = supremum(
                gain_enclosure(entry, False), (nyquist, math.inf), entry.span(), Goal(_PEAK_TOLERANCE)
            )
            tails[row, column] = peak / nyquist
    sizes = np.abs(exact.to_floats(direct))
    feedthrough, whole = (_majorant(each, plant.shape) for each in (sizes, sizes + tails))
    if feedthrough is None or whole is None:
        return None
    # The majorant is convex in 1/ω, so its rise at the Nyquist frequency gives γ. The sum is largest there too.
    k = np.r_[-_ALIASES:0, 1 : _ALIASES + 1]
    total = (np.minimum(2, 2 * np.pi * np.abs(k) * delay / step) / (np.pi * (2 * k + 1)) ** 2).sum()
    total += _OTHER_ALIASES
    rise = whole - feedthrough + FEW_ROUNDINGS * whole
    bound: Array = (feedthrough + rise * math.pi * total) * (1 + NEUMANN_MARGIN)
    return bound


def _majorant(sizes: Array, shape: f.Shape) -> Array | None:
    """`majorant` for a matrix whose last rows and columns, of `shape`, are the outputs and inputs."""
    inner = len(sizes) - shape[0]
    return majorant(sizes[:inner, :inner], sizes[:inner, inner:], sizes[inner:, :inner], sizes[inner:, inner:])
