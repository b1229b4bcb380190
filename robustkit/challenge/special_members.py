"""Members that poles cannot judge: those that vary in time, and those of a measured loop."""

import numpy as np

from robustkit.challenge.findings import Disagreement
from robustkit.challenge.member_loop import MemberLoop
from robustkit.reference.algebra import tree as t
from robustkit.reference.algebra.time import unstable_switching
from robustkit.reference.algebra.tree import Array, Frozen, Measured
from robustkit.reference.errors import NoOpinion
from robustkit.reference.member import Values
from robustkit.reference.spec import ReferenceSpec
from robustkit.reference.uncertainty_set import UncertaintySet

_SECANT_STEPS = 12
_SINGULAR = 1e-9  # of the nominal return difference
_INSIDE = 0.99


def freely_varying(subject: MemberLoop) -> frozenset[str]:
    """The varying parameters and blocks, less those that the reference holds constant inside a sampled model."""
    frozen = (node.names for node in subject.loop.H.walk() if isinstance(node, Frozen))
    return subject.spec.varying.difference(*frozen)


def require_stable_when_switched(spec: ReferenceSpec, size: float) -> None:
    """Between opposite corners of whatever may vary in time."""

    def simulate() -> None:
        whole = UncertaintySet.of(spec)
        corners = list(whole.corners(size, 4, np.random.default_rng(0)))
        for values in corners[: max(len(corners) // 2, 1)]:
            one = MemberLoop(spec, values)
            names = freely_varying(one)
            mirrored = {
                name: float(own.at(np.array(-own.delta(values.parameters[name])))) for name, own in whole.ranges.items()
            }
            other = MemberLoop(
                spec,
                Values(
                    {name: mirrored[name] if name in names else value for name, value in values.parameters.items()},
                    {name: t.negate(block) if name in names else block for name, block in values.blocks.items()},
                ),
            )
            candidates = np.r_[one.candidates, other.candidates]
            if names and (dwell := unstable_switching(one.loop.closed, other.loop.closed, candidates, one.step)):
                raise Disagreement(
                    f"it covers any variation in time, but the response grows if the loop is {one.words} and "
                    f"{other.words} in turn, for {dwell:.4g} s each"
                )

    spec.remembered(("switched", size), simulate)


def require_regular_on_data(spec: ReferenceSpec, size: float) -> None:
    """No complex multiple of the blocks, up to this size, makes the loop singular at a measured point.

    The return difference det(I - H) is a ratio of polynomials in that multiple. The secant method looks for its zero.
    """
    whole, centre = UncertaintySet.of(spec), MemberLoop.of(spec)
    if not whole.blocks:
        raise NoOpinion("measured points alone do not show stability")
    random = np.random.default_rng(0)
    directions = {name: block.random(random) for name, block in whole.blocks.items()}

    def member(multiple: complex) -> MemberLoop:
        return MemberLoop(spec, Values(blocks={name: t.gain(multiple * D) for name, D in directions.items()}))

    def difference(subject: MemberLoop, frequencies: Array) -> Array:
        return np.array(np.linalg.det(np.nan_to_num(subject.at(t.subtract(t.gain(1), subject.loop.H), frequencies))))

    near = member(_INSIDE * min(size, 1.0))
    frequencies = next(node.frequencies for node in near.loop.H.walk() if isinstance(node, Measured))
    frequencies = frequencies[frequencies > 0]
    start = difference(centre, frequencies)
    change = np.nan_to_num(difference(near, frequencies) / start, nan=1)
    k = int(np.abs(change - 1).argmax())
    (a, fa), (b, fb) = (0j, 1 + 0j), (_INSIDE * min(size, 1.0) + 0j, complex(change[k]))
    for _ in range(_SECANT_STEPS):
        if fa == fb or abs(fb) < _SINGULAR:
            break
        a, fa, b = b, fb, b - fb * (b - a) / (fb - fa)
        fb = complex(difference(member(b), frequencies[[k]])[0] / start[k])
    if abs(fb) < _SINGULAR and abs(b) < _INSIDE * size:
        raise Disagreement(
            f"it tolerates blocks of size {size:.4g}, but one of size {abs(b):.4g} makes the measured loop singular"
        )
