"""A test of order: a model at two frequencies at once, between which time-varying gains pass signals.

Each signal gets two channels, one at w and one at w + shift. Whatever is time-invariant acts on each alone. A gain
that varies in time is any 2 by 2 matrix, and so commutes with no dynamics. Two models that are equal for such
values have their varying gains in the same places.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from robustkit.reference.algebra import tree as t
from robustkit.reference.algebra.tree import Array, Delay, Gain, Model, Ratio, Sum, System, Uncertain, Variable

_FIRST, _SECOND = ((slice(k, None, 2),) * 2 for k in (0, 1))


def lifted(model: Model, shift: float, gains: Mapping[str, Array]) -> Model:
    """`gains` are the values of the varying parameters and blocks, with each entry a 2 by 2 matrix."""
    done: dict[Model, Model] = {}

    def visit(node: Model) -> Model:
        if node not in done:
            done[node] = lift(node)
        return done[node]

    def lift(node: Model) -> Model:
        shape = 2 * node.shape[0], 2 * node.shape[1]
        if isinstance(node, Uncertain) and node.name in gains:
            return t.gain(gains[node.name])
        if isinstance(node, Gain):
            return t.gain(np.kron(node.value, np.eye(2)))
        if isinstance(node, Ratio | System | Delay):
            return Sum(shape, (_FIRST, _SECOND), children=(node, _shifted(node, shift)))
        doubled = replace(node, shape=shape, children=tuple(map(visit, node.children)))
        if isinstance(doubled, Sum):
            doubled.places = tuple((_doubled(rows), _doubled(columns)) for rows, columns in doubled.places)
        return doubled

    return visit(model)


def _shifted(node: Ratio | System | Delay, shift: float) -> Model:
    if isinstance(node, Delay):
        return t.multiply(t.gain(math.exp(-node.seconds * shift)), node)
    return replace(node, variable=node.variable.of(Variable(1, shift, 0, 1)))


def _doubled(span: slice) -> slice:
    return span if span.start is None else slice(2 * span.start, 2 * span.stop)
