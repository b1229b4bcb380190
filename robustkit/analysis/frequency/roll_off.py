"""A proper stand-in for an improper map: a low-pass filter that leaves the gain on a finite band as it is."""

import numpy as np

from robustkit.model.exact import matrices as exact
from robustkit.model.exact import rational
from robustkit.model.formula import tree as f
from robustkit.model.lft import algebra as lft
from robustkit.model.lft.algebra import LFT
from robustkit.model.lft.descriptor import Split, determined
from robustkit.model.lft.realise import realise

FLATNESS = 1e-10  # the most by which `rolled_off` raises a gain on the band, relative. It never lowers one

_LEAST_ORDER = 4  # a lower one needs a corner so far above the band that M loses digits on it
_DROOP = FLATNESS / 10  # of the squared gain of one filter, at the top of the band


def rolled_off(form: Split, top: float) -> Split:
    """The map from u to y times a scalar filter B, with 1 ≤ |B(jω)| ≤ 1 + FLATNESS for ω ≤ `top`.

    B is put at the input, the output or both, so that u and y add nothing improper to M. It turns the phase of the
    map, and so changes no singular value. What is improper between two blocks of Δ is left so.
    """
    (outputs, inputs), (rows, columns) = form.proper.shape, np.subtract(form.excess[0].shape, form.proper.shape)
    improper = np.any([exact.pattern(term) for term in form.excess], axis=0)
    # A derivative between two blocks is later passed through them, and may come out on either side.
    at_input, at_output = improper[:rows].any(), improper[:, :columns].any()
    if not (at_input or at_output):
        at_input, at_output = inputs < outputs, inputs >= outputs
    passed = len(form.excess) * len(form.proper.repeats) if improper[:rows, :columns].any() else 0
    low_pass, system = _flat_low_pass(max(_LEAST_ORDER, len(form.excess) + passed), top), form.joined()
    if at_input:
        system = lft.series(system, lft.diagonal(*[low_pass] * inputs))
    if at_output:
        system = lft.series(lft.diagonal(*[low_pass] * outputs), system)
    result = determined(system)
    return Split(result.proper.arranged(), result.excess)


def _flat_low_pass(order: int, top: float) -> LFT:
    """A Butterworth filter c / d(s/a), where |d(jx)|² = 1 + x^(2 order) but for the rounding of its coefficients.

    With d as rounded, |d(jx)|² = 1 + Σ e_k x^k exactly. So c = 1 + Σ |e_k| (top/a)^k / 2 is at least |d| on the band.
    """
    angles = np.pi * (2 * np.arange(order) + order + 1) / (2 * order)
    coefficients = [exact.ONE, *map(exact.number, np.poly(np.exp(1j * angles)).real[1:].tolist())]
    reach = exact.number(float(f"{_DROOP ** (0.5 / order):.2g}"))  # top / a
    mirrored = rational.polynomial(each * (-1) ** k for k, each in enumerate(coefficients))
    squared = (rational.polynomial(coefficients) * mirrored).coeffs()
    gain = 1 + sum(abs(each) * reach**k for k, each in enumerate(squared) if k) / 2
    scale = reach / exact.number(top or 1.0)
    denominator = rational.polynomial(each * scale**k for k, each in enumerate(coefficients))
    return realise(f.scalar(rational.ratio(rational.UNIT * gain, denominator), "s")).system
