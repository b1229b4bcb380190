"""A test of order: a model at two frequencies at once, between which time-varying gains pass signals.

Each signal gets two channels, one at w and one at w + shift. Whatever is time-invariant acts on each alone. A gain
that varies in time is any 2 by 2 matrix, and so commutes with no dynamics. Two models that are equal for such
values have their varying gains in the same places.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from robustkit.reference.algebra import tree as t
from robustkit.reference.algebra.response import response
from robustkit.reference.algebra.tree import Array, Delay, Gain, Model, Ratio, Sum, System, Uncertain, Variable
from robustkit.reference.errors import NoOpinion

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
        if isinstance(node, t.Pointwise):
            return _of_function(node, gains)
        if isinstance(node, Gain):
            return t.gain(np.kron(node.value, np.eye(2)))
        if isinstance(node, Ratio | System | Delay):
            return Sum(shape, (_FIRST, _SECOND), children=(node, _shifted(node, shift)))
        doubled = replace(node, shape=shape, children=tuple(map(visit, node.children)))
        if isinstance(doubled, Sum):
            doubled.places = tuple((_doubled(rows), _doubled(columns)) for rows, columns in doubled.places)
        return doubled

    return visit(model)


def of_matrix(function: Callable[[Mapping[str, float]], float], gains: Mapping[str, Array]) -> Array:
    """A function of at most one named number, which is a symmetric 2 by 2 matrix: it acts on the eigenvalues."""
    if len(gains) > 1:
        raise NoOpinion("one function holds several time-varying parameters")
    for name, gain in gains.items():
        values, turn = np.linalg.eigh(gain)
        return np.array(turn * [function({name: value}) for value in values] @ turn.T)
    return function({}) * np.eye(2)


def _of_function(node: t.Pointwise, gains: Mapping[str, Array]) -> Model:
    def number(model: Model, values: Mapping[str, float]) -> float:
        def rule(each: Model) -> Model | None:
            if isinstance(each, t.Pointwise):
                return t.gain(each.function(*(number(argument, values) for argument in each.arguments)))
            return t.gain(values[each.name]) if isinstance(each, Uncertain) and each.name in values else None

        return float(response(t.rewritten(model, rule), np.zeros(1, complex)).real.item())

    names = {each.name for each in node.walk() if isinstance(each, Uncertain)}
    return t.gain(of_matrix(partial(number, node), {name: gains[name] for name in names & gains.keys()}))


def _shifted(node: Ratio | System | Delay, shift: float) -> Model:
    if isinstance(node, Delay):
        return t.multiply(t.gain(math.exp(-node.seconds * shift)), node)
    return replace(node, variable=node.variable.of(Variable(1, shift, 0, 1)))


def _doubled(span: slice) -> slice:
    return span if span.start is None else slice(2 * span.start, 2 * span.stop)
