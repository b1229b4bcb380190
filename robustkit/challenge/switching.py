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
    """Whatever may vary in time goes to and fro between opposite corners.

    Of several, every other one is also run against the rest, and a quarter of a period before and after them.
    """

    def simulate() -> None:
        whole = UncertaintySet.of(spec)
        start = MemberLoop(spec, list(whole.corners(size, 2, np.random.default_rng(0)))[-1])
        names = sorted(freely_varying(start, at_samples=True))
        if not names:
            return
        groups = [[], names] if len(names) == 1 else [[], names[::2], names, names[1::2]]
        corners = [MemberLoop(spec, _mirrored(whole, start.values, group)) for group in groups]
        for cycle in [corners] if len(names) == 1 else [corners[::2], corners[1::2], corners, corners[::-1]]:
            candidates = np.concatenate([each.candidates for each in cycle])
            if period := unstable_switching([each.loop.closed for each in cycle], candidates, start.step):
                raise Disagreement(
                    "it covers any variation in time, but the response grows if the loop is in turn "
                    f"{'; '.join(each.words for each in cycle)}, with a period of {period:.4g} s"
                )

    spec.remembered(("switched", size), simulate)


def _mirrored(whole: UncertaintySet, values: Values, names: list[str]) -> Values:
    ranges = {name: own for name, own in whole.ranges.items() if name in names}
    opposite = {name: float(own.at(np.array(-own.delta(values.parameters[name])))) for name, own in ranges.items()}
    blocks = {name: t.negate(block) if name in names else block for name, block in values.blocks.items()}
    return Values({**values.parameters, **opposite}, blocks)
