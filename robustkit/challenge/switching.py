"""Members that vary in time, which poles cannot judge."""

import numpy as np

from robustkit.challenge.findings import Disagreement
from robustkit.challenge.member_loop import MemberLoop
from robustkit.reference.algebra import tree as t
from robustkit.reference.algebra.time import unstable_switching
from robustkit.reference.algebra.tree import Frozen
from robustkit.reference.member import Values
from robustkit.reference.spec import ReferenceSpec
from robustkit.reference.uncertainty_set import UncertaintySet


def freely_varying(subject: MemberLoop, at_samples: bool = False) -> frozenset[str]:
    """The varying parameters and blocks, less those that the reference holds constant inside a sampled model."""
    frozen = (
        node.names
        for node in subject.loop.H.walk()
        if isinstance(node, Frozen) and not (at_samples and node.keeps_states)
    )
    return subject.spec.varying.difference(*frozen)


def require_stable_when_switched(spec: ReferenceSpec, size: float) -> None:
    """Between opposite corners of whatever may vary in time."""

    def simulate() -> None:
        whole = UncertaintySet.of(spec)
        corners = list(whole.corners(size, 4, np.random.default_rng(0)))
        for values in corners[: max(len(corners) // 2, 1)]:
            one = MemberLoop(spec, values)
            names = freely_varying(one, at_samples=True)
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
