"""A counterexample or a worst case: how large it is, and what it does to M."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from robustkit.audit.forms import Array, Band, Fields, HermitianForm, System, require
from robustkit.audit.layout import require_intact
from robustkit.audit.proofs.certificates import ALL_FREQUENCIES
from robustkit.audit.proofs.floating import doubtful_frequencies
from robustkit.challenge.stand_ins import stand_in_delta

# All are relative.
_SIZE_ERROR = 1e-7  # of the size of a perturbation that was written with rounded numbers
_LAST_DIGITS = 1e-15  # of a parameter's value, which in a narrow range is a large share of the range
_ON_THE_AXIS = 1e-12  # a closed-loop pole whose real part is below this share of its size is not stable
# I - MΔ is singular if an eigenvalue of MΔ is this close to 1. Rounding scatters a repeated eigenvalue, so the
# product of the distances within a cluster counts too.
_SINGULAR, _CLUSTER, _SINGULAR_PRODUCT = 1e-9, 1e-3, 1e-11
_TINY = 1e-100  # a level or a frequency between this and its reciprocal can be squared
# The search for the gain that a perturbation attains. A miss can only leave a row unsupported.
_NEAR_CRITICAL = np.linspace(0.9, 1.1, 21)
_BEYOND_THE_POLES, _SWEEP_POINTS, _MOST_RESONANCES = 1e7, 60, 100


def _delta(example: Fields, name: str) -> float:
    """The inverse of the map that takes -1, 0 and 1 to the low end, the centre and the high end of the range."""
    (low, centre, high), value = map(float, example["ranges"][name]), float(example["parameters"][name])
    down, up = centre - low, high - centre
    divisor = 2 * up * down + (up - down) * (value - centre)
    return (value - centre) * (up + down) / divisor if divisor else math.inf


def _on_axis(record: Fields, step: float) -> System:
    """A system in z, in the variable w = (2/T) (z - 1)/(z + 1). One in s is returned as it is."""
    system = System.of(record)
    if not step or not len(system.A):
        return system
    identity = np.eye(len(system.A))
    inverse = np.linalg.inv(system.A + identity)
    B, C = inverse @ system.B, 4 / step * system.C @ inverse
    return System(2 / step * (system.A - identity) @ inverse, B, C, system.D - system.C @ B)


def require_inside(example: Fields, size: float, step: float, scaled: Sequence[str] = ()) -> None:
    """Each block is stable and at most `size`. So is each parameter, unless it is in range and not in `scaled`."""
    bound, within = size * (1 + _SIZE_ERROR), "the set" if size == 1 else f"{100 * size:.4g} % of the set"
    for name, value in example["parameters"].items():
        low, centre, high = map(float, example["ranges"][name])
        blur = _LAST_DIGITS * abs(centre) / min(centre - low, high - centre)
        inside = abs(_delta(example, name)) <= bound + blur or (name not in scaled and low <= float(value) <= high)
        require(inside, f"its perturbation has {name} = {value}, which is outside {within}")
    for name, record in example["blocks"].items():
        block = _on_axis(record, step)
        require((np.linalg.eigvals(block.A).real < 0).all(), f"its perturbation '{name}' is not stable")
        form = HermitianForm.of_gain(block.under_its_input(), block.D.shape[1], min(max(bound, _TINY), 1 / _TINY))
        too_large = next(doubtful_frequencies(form, ALL_FREQUENCIES), None) is not None
        require(not too_large, f"its perturbation '{name}' has a norm that is outside {within}")


def _whole(example: Fields, structure: Sequence[Fields], step: float) -> System:
    """Δ, but for the performance block. What an approximation leaves out is zero."""
    nothing = np.zeros((0, 0))
    parts = [(nothing,) * 4]  # all of Δ, where every uncertainty is pinned
    for block in (block for block in structure if block["role"] != "performance"):
        rows, columns = block["rows"], block["columns"]
        if block["role"] == "block":
            require_intact(block["declared"] in example["blocks"], "blocks", f"lacks {block['declared']}")
            own = _on_axis(example["blocks"][block["declared"]], step)
            w, z = (slice(block["entry"] * size, (block["entry"] + 1) * size) for size in (rows, columns))
            part = (own.A, own.B[:, z], own.C[w], own.D[w, z])
            require_intact(part[3].shape == (rows, columns), "blocks", f"has the wrong size for {block['declared']}")
        elif "stands_for" in block:
            gain = stand_in_delta(block, example["parameters"])
            part = (nothing, np.zeros((0, columns)), np.zeros((rows, 0)), np.full((rows, columns), gain))
        else:
            known = block["role"] != "parameter" or block["name"] in example["parameters"]
            require_intact(known, "parameters", f"lacks {block['name']}")
            gain = _delta(example, block["name"]) if block["role"] == "parameter" else 0.0
            part = (nothing, np.zeros((0, columns)), np.zeros((rows, 0)), np.full((rows, columns), gain))
        parts += [part] * block["repeats"]
    return System(*(block_diag(*matrices) for matrices in zip(*parts, strict=True)))


def effect(example: Fields, model: Fields, structure: Sequence[Fields], band: Band, gain_only: bool) -> float:
    """The greatest gain found on the band, with M closed by the example.

    Unless `gain_only`, it is infinite if that loop is unstable or ill-posed.
    """
    M = System.of(model["M"])
    size = tuple(sum(block[side] * block["repeats"] for block in structure) for side in ("columns", "rows"))
    require_intact(M.D.shape == size, "structure", "does not fit M")
    delta = _whole(example, structure, float(model["sample_time"]))
    q, p = delta.D.shape
    inner, critical = System(M.A, M.B[:, :q], M.C[:p], M.D[:p, :q]), float(model["frequency"] or 0)
    if q and not gain_only and any(_is_singular(inner, delta, frequency) for frequency in (math.inf, 0.0, critical)):
        return math.inf
    poles = _closed_poles(inner, delta)
    if (
        not gain_only
        and (poles.real >= -_ON_THE_AXIS * np.abs(poles)).any()
        and (np.linalg.eigvals(M.A).real < 0).all()
    ):
        return math.inf
    # An open loop may have poles on the axis anyway. One that Δ has moved there makes I - MΔ singular.
    undamped = poles.imag[(np.abs(poles.real) < _SINGULAR * poles.imag) & (np.clip(poles.imag, *band) == poles.imag)]
    if q and not gain_only and any(_is_singular(inner, delta, frequency) for frequency in undamped):
        return math.inf
    if M.D.shape == (p, q):
        return 0.0
    sizes = np.abs(np.r_[poles, 1.0])
    sweep = np.geomspace(max(sizes.min(), _TINY) / _BEYOND_THE_POLES, sizes.max() * _BEYOND_THE_POLES, _SWEEP_POINTS)
    points = np.r_[critical * _NEAR_CRITICAL, critical, sweep, poles.imag[poles.imag > 0][:_MOST_RESONANCES]]
    return max(_gain(M, delta, frequency) for frequency in np.unique(np.clip(points, *band)))


def _is_singular(M: System, delta: System, frequency: float) -> bool:
    try:
        distances = np.abs(1 - np.linalg.eigvals(M.at(frequency) @ delta.at(frequency)))
    except np.linalg.LinAlgError:  # a weight's pole, outside the band
        return False
    return bool(distances.min() < _SINGULAR or np.prod(distances[distances < _CLUSTER]) < _SINGULAR_PRODUCT)


def _closed_poles(M: System, delta: System) -> Array:
    """The poles of the loop z = M w, w = Δ z."""
    loop = np.block([[np.eye(len(M.D)), -M.D], [-delta.D, np.eye(len(delta.D))]])
    signals = np.linalg.solve(loop, block_diag(M.C, delta.C))
    inputs = np.vstack([M.B @ signals[len(M.D) :], delta.B @ signals[: len(M.D)]])
    return np.linalg.eigvals(block_diag(M.A, delta.A) + inputs)


def _gain(M: System, delta: System, frequency: float) -> float:
    """The largest singular value of M22 + M21 Δ (I - M11 Δ)⁻¹ M12."""
    (q, p), value, gain = delta.D.shape, M.at(frequency), delta.at(frequency)
    through = value[p:, :q] @ gain @ np.linalg.solve(np.eye(p) - value[:p, :q] @ gain, value[:p, q:])
    return float(np.linalg.norm(value[p:, q:] + through, 2))
