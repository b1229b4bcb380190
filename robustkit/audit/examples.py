"""A counterexample or a worst case: how large it is, and what it does to M."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from robustkit.audit.certificates import ALL_FREQUENCIES
from robustkit.audit.floating import doubtful_frequencies
from robustkit.audit.forms import Array, Band, Form, Record, System, require

ROUNDING = 1e-7  # of a size, relative


def _delta(example: Record, name: str) -> float:
    """The inverse of the map that takes -1, 0 and 1 to the low end, the centre and the high end of the range."""
    (low, centre, high), value = map(float, example["ranges"][name]), float(example["parameters"][name])
    down, up = centre - low, high - centre
    divisor = 2 * up * down + (up - down) * (value - centre)
    return (value - centre) * (up + down) / divisor if divisor else math.inf


def _on_axis(record: Record, step: float) -> System:
    system = System.of(record)
    if not step or not len(system.A):
        return system
    identity = np.eye(len(system.A))
    inverse = np.linalg.inv(system.A + identity)
    B, C = inverse @ system.B, 4 / step * system.C @ inverse
    return System(2 / step * (system.A - identity) @ inverse, B, C, system.D - system.C @ B)


def require_inside(example: Record, size: float, step: float, scaled: Sequence[str] = ()) -> None:
    """Each block is stable and at most `size`. So is each parameter, unless it is in range and not in `scaled`."""
    bound, within = size * (1 + ROUNDING), "the set" if size == 1 else f"{100 * size:.4g} % of the set"
    for name, value in example["parameters"].items():
        low, centre, high = map(float, example["ranges"][name])
        blur = 1e-15 * abs(centre) / min(centre - low, high - centre)
        inside = abs(_delta(example, name)) <= bound + blur or (name not in scaled and low <= float(value) <= high)
        require(inside, f"its perturbation has {name} = {value}, which is outside {within}")
    for name, record in example["blocks"].items():
        block = _on_axis(record, step)
        require((np.linalg.eigvals(block.A).real < 0).all(), f"its perturbation '{name}' is not stable")
        form = Form.of_gain(block.under_its_input(), block.D.shape[1], min(max(bound, 1e-100), 1e100))
        too_large = next(doubtful_frequencies(form, ALL_FREQUENCIES), None) is not None
        require(not too_large, f"its perturbation '{name}' has a norm that is outside {within}")


def _whole(example: Record, structure: Sequence[Record], step: float) -> System:
    """Δ, but for the performance block. What an approximation leaves out is zero."""
    parts = []
    for block in (block for block in structure if block["role"] != "performance"):
        rows, columns = block["rows"], block["columns"]
        if block["role"] == "block":
            own = _on_axis(example["blocks"][block["declared"]], step)
            w, z = (slice(block["entry"] * size, (block["entry"] + 1) * size) for size in (rows, columns))
            part = (own.A, own.B[:, z], own.C[w], own.D[w, z])
        else:
            gain = _delta(example, block["name"]) if block["role"] == "parameter" else 0.0
            part = (np.zeros((0, 0)), np.zeros((0, columns)), np.zeros((rows, 0)), np.full((rows, columns), gain))
        parts += [part] * block["repeats"]
    return System(*(block_diag(*matrices) for matrices in zip(*parts, strict=True)))


def effect(example: Record, model: Record, structure: Sequence[Record], band: Band) -> float:
    """Infinite if closing M with it leaves the loop unstable or ill-posed; otherwise the greatest gain found."""
    M, delta = System.of(model["M"]), _whole(example, structure, float(model["sample_time"]))
    q, p = delta.D.shape
    inner, critical = System(M.A, M.B[:, :q], M.C[:p], M.D[:p, :q]), float(model["frequency"] or 0)
    if any(_is_singular(inner, delta, frequency) for frequency in (math.inf, 0.0, critical)):
        return math.inf
    poles = _closed_poles(inner, delta)
    if (poles.real >= -1e-12 * np.abs(poles)).any() and (np.linalg.eigvals(M.A).real < 0).all():
        return math.inf
    if M.D.shape == (p, q):
        return 0.0
    sizes = np.abs(np.r_[poles, 1.0])
    sweep = np.geomspace(max(sizes.min(), 1e-100) / 1e7, sizes.max() * 1e7, 60)
    points = np.r_[critical * np.linspace(0.9, 1.1, 21), critical, sweep, poles.imag[poles.imag > 0][:100]]
    return max(_gain(M, delta, frequency) for frequency in np.unique(np.clip(points, *band)))


def _is_singular(M: System, delta: System, frequency: float) -> bool:
    try:
        distances = np.abs(1 - np.linalg.eigvals(M.at(frequency) @ delta.at(frequency)))
    except np.linalg.LinAlgError:  # a weight's pole, outside the band
        return False
    return bool(distances.min() < 1e-9 or np.prod(distances[distances < 1e-3]) < 1e-11)  # rounding scatters a repeat


def _closed_poles(M: System, delta: System) -> Array:
    # (z, w) = outputs · (both states)
    loop = np.block([[np.eye(len(M.D)), -M.D], [-delta.D, np.eye(len(delta.D))]])
    signals = np.linalg.solve(loop, block_diag(M.C, delta.C))
    inputs = np.vstack([M.B @ signals[len(M.D) :], delta.B @ signals[: len(M.D)]])
    return np.linalg.eigvals(block_diag(M.A, delta.A) + inputs)


def _gain(M: System, delta: System, frequency: float) -> float:
    (q, p), value, gain = delta.D.shape, M.at(frequency), delta.at(frequency)
    through = value[p:, :q] @ gain @ np.linalg.solve(np.eye(p) - value[:p, :q] @ gain, value[:p, q:])
    return float(np.linalg.norm(value[p:, q:] + through, 2))
