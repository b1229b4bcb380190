"""One random member, both as the reference's loop and as the Δ that closes a certificate's M."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import block_diag

from robustkit.challenge.findings import Disagreement, Fields
from robustkit.challenge.member_loop import MemberLoop
from robustkit.challenge.stand_ins import names_in, stand_in_delta
from robustkit.challenge.switching import freely_varying
from robustkit.reference.algebra import tree as t
from robustkit.reference.algebra.lifting import lifted, of_matrix
from robustkit.reference.algebra.tree import Array, Model
from robustkit.reference.spec import ReferenceSpec
from robustkit.reference.uncertainty_set import UncertaintySet

_SIZES = (0.3, 0.9)  # of each δ and each block
_SHIFT = 0.37  # times the loop's middle frequency


@dataclass(frozen=True, eq=False)
class Closing:
    """With a `shift`, it is the test of order of `algebra/lifting.py`, and each entry of Δ is a 2 by 2 matrix."""

    subject: MemberLoop
    deltas: Mapping[str, Array] = field(default_factory=dict)  # of the parameters
    blocks: Mapping[str, Array] = field(default_factory=dict)
    shift: float = 0.0
    varying: Mapping[str, Array] = field(default_factory=dict)  # the values of what varies, for the reference

    def lifted(self, model: Model) -> Model:
        return lifted(model, self.shift, self.varying) if self.shift else model

    def delta(self, structure: Sequence[Fields]) -> Array:
        """It is zero for the remainders and the performance block."""
        copies, parts = 2 if self.shift else 1, [np.zeros((0, 0))]
        for block in structure:
            rows, columns = block["rows"] * copies, block["columns"] * copies
            value = np.zeros((rows, columns))
            if "stands_for" in block:
                value = self._stand_in(block)
            elif block["role"] in ("parameter", "block"):
                start, known = (
                    block.get("entry", 0) * copies,
                    self.deltas if block["role"] == "parameter" else self.blocks,
                )
                value = known.get(block.get("declared", block["name"]), value[:0])[
                    start : start + rows, start : start + columns
                ]
            if value.shape != (rows, columns):
                raise Disagreement(f"its certificate has a block '{block['name']}' that the spec does not")
            parts += [value] * block["repeats"]
        return np.array(block_diag(*parts))

    def _stand_in(self, block: Fields) -> Array:
        parameters = self.subject.values.parameters
        if not self.shift:
            return np.array([[stand_in_delta(block, parameters)]])
        varying = {name: self.varying[name] for name in names_in(block) & self.varying.keys()}
        return of_matrix(lambda values: stand_in_delta(block, {**parameters, **values}), varying)


def random_closing(spec: ReferenceSpec, in_order: bool = False, seed: int = 0) -> Closing:
    """Constant real blocks are enough to tell two rational functions of Δ apart."""
    return spec.remembered(
        ("closing", in_order, seed), lambda: _in_order(random_closing(spec)) if in_order else _constant(spec, seed)
    )


def _constant(spec: ReferenceSpec, seed: int) -> Closing:
    whole, random = UncertaintySet.of(spec), np.random.default_rng(seed)
    deltas = random.uniform(*_SIZES, len(whole.ranges)) * random.choice([-1, 1], len(whole.ranges))
    blocks = {
        name: block.random(random) * random.uniform(*_SIZES, 1 if block.structure == "scalar" else (block.rows, 1))
        for name, block in whole.blocks.items()
    }
    subject = MemberLoop(spec, whole.at(deltas, {name: t.gain(value) for name, value in blocks.items()}))
    return Closing(subject, {name: np.array([[d]]) for name, d in zip(whole.ranges, deltas, strict=True)}, blocks)


def _in_order(constant: Closing) -> Closing:
    subject, random = constant.subject, np.random.default_rng(1)
    whole, names, varying = UncertaintySet.of(subject.spec), freely_varying(subject), {}
    deltas, blocks = (
        {name: np.kron(X, np.eye(2)) for name, X in each.items()} for each in (constant.deltas, constant.blocks)
    )
    for name in sorted(names & whole.ranges.keys()):
        turn, two = np.linalg.qr(random.normal(size=(2, 2)))[0], random.uniform(*_SIZES, 2) * [1, -1]
        deltas[name], varying[name] = turn * two @ turn.T, turn * whole.ranges[name].at(two) @ turn.T
    for name in sorted(names & whole.blocks.keys()):
        blocks[name] = varying[name] = whole.blocks[name].random(random, 2) * random.uniform(*_SIZES)
    return Closing(subject, deltas, blocks, shift=_SHIFT * float(np.median(subject.speeds)), varying=varying)
