"""A block of a proof may stand for a function of the spec's parameters. Its record gives that as an expression."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import islice, product

import numpy as np

from robustkit.challenge.findings import Disagreement, Fields
from robustkit.errors import Place
from robustkit.reference.algebra import tree as t
from robustkit.reference.algebra.tree import Model
from robustkit.reference.errors import NoOpinion
from robustkit.reference.expressions import expression, number
from robustkit.reference.member import Range
from robustkit.spec.expressions.syntax import NAME
from robustkit.spec.yaml.node import Node

_POINTS = 200  # at which the δ of a stand-in is taken
_LAST_DIGITS = 1e-6  # of that δ, which for a residual is a small difference


class _Numbers:
    step = 0.0

    def __init__(self, parameters: Mapping[str, float]) -> None:
        self._parameters = parameters

    def __contains__(self, name: str) -> bool:
        return name in self._parameters

    def __getitem__(self, name: str) -> Model:
        return t.gain(float(self._parameters[name]))


def stand_in_delta(block: Fields, parameters: Mapping[str, float]) -> float:
    """Its δ where the spec's parameters have these values."""
    value = number(expression(Node(block["stands_for"], Place(""), "an expression"), _Numbers(parameters)))
    if block.get("turn") == "whole" and abs(value) > 1:  # tan(angle / 4) for the angle less a turn
        value = -1 / value
    return Range(*(float(block[key]) for key in ("low", "centre", "high"))).delta(value)


def names_in(block: Fields) -> set[str]:
    return set(NAME.findall(block["stands_for"]))


def require_covered(certificates: Sequence[Fields], ranges: Mapping[str, Range], share: float) -> None:
    """Up to this share of the stated set, each stand-in must keep within the size that the proof allows its block.

    Two proofs of one thing may each take half of a turn. One of them must then hold each angle.
    """
    groups: dict[Hashable, list[tuple[Fields, float]]] = {}
    for place, certificate in enumerate(certificates):
        for k, block in enumerate(certificate.get("structure", ())):
            if "stands_for" in block:
                key = (certificate["of"], block["name"]) if block.get("turn") == "half" else (place, k)
                size = 1.0 if k in certificate["held"] else 1 / float(certificate["level"])
                groups.setdefault(key, []).append((block, size * (1 + _LAST_DIGITS)))
    for group in groups.values():
        names = sorted(names_in(group[0][0]) & ranges.keys())
        corners = list(islice(product((-1.0, 1.0), repeat=len(names)), _POINTS))
        for deltas in (*corners, *np.random.default_rng(0).uniform(-1, 1, (_POINTS, len(names)))):
            member = {name: float(ranges[name].at(share * np.array(d))) for name, d in zip(names, deltas, strict=True)}
            try:
                covered = any(abs(stand_in_delta(block, member)) <= size for block, size in group)
            except NoOpinion:  # a function has no value there, so that is no member
                continue
            if not covered:
                at = ", ".join(f"{name} = {value:.7g}" for name, value in member.items())
                raise Disagreement(f"its certificate does not cover {at}")
