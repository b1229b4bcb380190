"""Whether the pieces of a mu certificate leave no frequency and no perturbation out."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from flint import arb, ctx

from robustkit.audit.forms import Array, Fields, Unsupported, band_of, require

_SLIVER = 1e-12  # neighbouring boxes overlap by a few units in the last place
_BITS = 200  # of the ball arithmetic that tests a disc
_LARGEST_ANGLE = 3  # below π, up to which |exp(jθ) - 1 - centre| grows with θ


def rounded(value: Fraction, up: bool) -> float:
    """The nearest float on one side."""
    nearest = float(value)
    exceeds = Fraction(nearest) < value if up else Fraction(nearest) > value
    return math.nextafter(nearest, math.inf if up else -math.inf) if exceeds else nearest


def require_cover(certificate: Fields, radii: Sequence[float]) -> None:
    """`radii` gives the norm up to which each block must be covered."""
    blocks, remainders = certificate["blocks"], {each["block"]: each for each in certificate["remainders"]}
    reals = [k for k, block in enumerate(blocks) if block["type"] == "real"]
    floors, band = dict(map(tuple, certificate["floors"])), band_of(certificate)
    boxes = []
    for piece in certificate["pieces"]:
        centres, sizes, own = piece["centres"], piece["radii"], band_of(piece)
        for k in set(range(len(blocks))) - {*reals, *remainders}:
            require(centres[k] == 0 and sizes[k] >= radii[k], f"a piece covers only a part of block {k + 1}")
        for k, remainder in remainders.items():
            held = _holds(remainder, centres[k], sizes[k], own[1])
            require(held, f"a piece's disc misses some of what an approximation leaves out, up to {own[1]:g} rad/s")
        # Where each of its delays may have any phase, the length that a parameter gives them plays no part.
        turned = {k for k in remainders if centres[k] == -1 and sizes[k] >= 1}
        timing = [(k, index) for k, each in remainders.items() for index in each.get("parameters", ())]
        idle = {index for _, index in timing} - {index for k, index in timing if k not in turned}
        sides = [(-math.inf, math.inf) if k in idle else _side(centres[k], sizes[k]) for k in reals]
        boxes.append([own, *sides])
    wanted = np.array([band, *((max(-radii[k], floors.get(k, -math.inf)), radii[k]) for k in reals)])
    gap = _gap(wanted, np.array(boxes).reshape(-1, *wanted.shape))
    if gap is not None:
        part = " for some values of the real parameters" if reals else ""
        raise Unsupported(f"the cover has a gap from {gap[0, 0]:.6g} to {gap[0, 1]:.6g} rad/s{part}")


def _side(centre: float, radius: float) -> tuple[float, float]:
    return rounded(Fraction(centre) - Fraction(radius), True), rounded(Fraction(centre) + Fraction(radius), False)


def _holds(remainder: Fields, centre: float, radius: float, frequency: float) -> bool:
    """Whether the disc holds 0, and exp(jθ) - 1 for any phase error θ of the Padé approximation up to `frequency`.

    For order n and delay T it takes θ ≤ (n!)² (ωT)^(2n+1) / ((2n)! (2n+1)!).
    """
    if "size" in remainder:
        return centre == 0 and radius >= float(remainder["size"])
    delay, n = float(remainder["delay"]), int(remainder["order"])
    if abs(centre) > radius or not -1 <= centre <= 0:
        return False
    if not delay or Fraction(radius) >= 2 + Fraction(centre):
        return True
    with ctx.workprec(_BITS):
        factor = arb(math.factorial(n) ** 2) / (math.factorial(2 * n) * math.factorial(2 * n + 1))
        angle = factor * (arb(frequency) * arb(delay)) ** (2 * n + 1)
        reach = arb(centre) ** 2 + 4 * (1 + arb(centre)) * (angle / 2).sin() ** 2
        return bool(angle < _LARGEST_ANGLE and reach <= arb(radius) ** 2)


def _gap(wanted: Array, boxes: Array, overlap: float = _SLIVER) -> Array | None:
    """A part of the box `wanted` that `boxes` do not cover. It is cut up until one box holds each part.

    A box that reaches over a cut by just a sliver is left out on that side, unless a part turns out to need it.
    """
    slivers = np.r_[0, overlap * (wanted[1:, 1] - wanted[1:, 0])]
    pending = [(wanted, boxes)]
    while pending:
        box, near = pending.pop()
        if ((near[:, :, 0] <= box[:, 0]) & (near[:, :, 1] >= box[:, 1])).all(axis=1).any():
            continue
        best = None
        for axis, sliver in enumerate(slivers):
            starts, ends = np.sort(near[:, axis, 0]), np.sort(near[:, axis, 1])
            cuts = np.r_[starts, ends]
            cuts = cuts[(cuts > box[axis, 0] + sliver) & (cuts < box[axis, 1] - sliver)]
            before, after = (
                np.searchsorted(starts, cuts - sliver),
                len(near) - np.searchsorted(ends, cuts + sliver, "right"),
            )
            costs = (before + after) * len(near) + np.abs(before - after)
            if len(cuts) and (best is None or costs.min() < best[0]):
                best = costs.min(), axis, cuts[costs.argmin()]
        if best is None:
            touching = boxes[((boxes[:, :, 0] <= box[:, 1]) & (boxes[:, :, 1] >= box[:, 0])).all(axis=1)]
            if (gap := _gap(box, touching, 0.0) if overlap else box) is not None:
                return gap
            continue
        _, axis, cut = best
        first, second = box.copy(), box.copy()
        first[axis, 1] = second[axis, 0] = cut
        pending.append((second, near[near[:, axis, 1] > cut + slivers[axis]]))
        pending.append((first, near[near[:, axis, 0] < cut - slivers[axis]]))
    return None
