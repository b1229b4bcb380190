"""Uncertain delays that lie outside the feedback loops of a sampled diagram, found from its formulas.

A model that is yet to be sampled has no LFT, so the paths are followed entry by entry through the formula itself.
"""

from dataclasses import replace

import numpy as np

from robustkit.model.exact import matrices as exact
from robustkit.model.formula import rewriting
from robustkit.model.formula import tree as f
from robustkit.model.formula.tree import Delay, Fixed, Formula, Leaf, Product, Series, Sum
from robustkit.model.formula.unknowns import Unknown
from robustkit.model.lft.diagram import Diagram, Equation
from robustkit.model.lft.graphs import reaches
from robustkit.model.time.sampling import Sampled
from robustkit.numerics.arrays import Array


def without_outer_delays(diagram: Diagram, sample_time: exact.Number) -> Diagram:
    """A diagram with the same poles, but for some at z = 0, in which those delays are known.

    Each becomes one sample of delay times an arbitrary gain, so that no mode cancels by accident.
    """
    delays = sorted(
        (u for u in diagram.unknowns if isinstance(u, Delay) and u.duration.unknowns), key=lambda u: u.position
    )
    random, late = np.random.default_rng(0), rewriting.delay(f.scalar(sample_time))
    values: dict[Unknown, Formula] = {
        delay: f.multiply(f.fixed(rewriting.arbitrary_matrix(delay, random)), late)
        for delay in delays
        if not _is_looped(diagram, delay)
    }
    if not values:
        return diagram

    def pinned(equation: Equation) -> Equation:
        model = rewriting.rewritten(
            equation.model, lambda node: values.get(node.unknown) if isinstance(node, Leaf) else None
        )
        return replace(equation, model=model)

    return replace(diagram, equations=tuple(map(pinned, diagram.equations)))


def _is_looped(diagram: Diagram, delay: Delay) -> bool:
    """Whether it may lie on a cycle: inside a model, or through the diagram's channels."""
    place = {channel: k for k, channel in enumerate(diagram.channels(*diagram.signals))}
    edges, delayed = np.zeros((2, len(place), len(place)), dtype=bool)
    for equation in diagram.equations:
        if any(delay in node.unknowns and not _is_open(node) for node in rewriting.walk(equation.model)):
            return True
        rows = [place[channel] for channel in diagram.channels(equation.signal)]
        own, late = _paths(equation.model, delay, {})
        for column, channel in enumerate(diagram.channels(*equation.sources)):
            edges[rows, place[channel]] |= own[:, column]
            delayed[rows, place[channel]] |= late[:, column]
    return bool((delayed & reaches(edges).T).any())


def _is_open(node: Formula) -> bool:
    """Whether it closes no loop round its children."""
    return isinstance(node, Leaf | Sum | Product | Series) or (isinstance(node, Sampled) and node.method == "zoh")


def _paths(node: Formula, delay: Delay, known: dict[Formula, Array]) -> Array:
    """Two patterns: the entries that may be other than zero, and those that may hold the delay."""
    if node not in known:
        parts = [_paths(child, delay, known) for child in node.children]
        found = np.zeros((2, *node.shape), dtype=bool)
        if isinstance(node, Fixed):
            found[0] = exact.pattern(node.matrix)
        elif isinstance(node, Sum):
            for (row, column), part in zip(node.corners, parts, strict=True):
                found[:, row : row + part.shape[1], column : column + part.shape[2]] |= part
        elif isinstance(node, Product | Series):
            (a, late_a), (b, late_b) = parts
            times = np.logical_and if f.SCALAR in (a.shape, b.shape) else np.matmul
            found[:] = times(a, b), times(late_a, b) | times(a, late_b)
        elif _is_open(node) and parts:
            found[:] = parts[0]
        else:
            found[0], found[1] = True, delay in node.unknowns
        known[node] = found
    return known[node]
