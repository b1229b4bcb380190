"""The keys of `place`, `lqr` and `lqg`: a state gain, perhaps an observer, and perhaps integrators."""

import math

import numpy as np

from robustkit.design import modes, placement, state_feedback, wording
from robustkit.model import exact, lft, rational, roots
from robustkit.model import formula as f
from robustkit.model.exact import Exact
from robustkit.model.formula import Fixed, Realisation
from robustkit.model.lft import LFT
from robustkit.model.rewriting import substituted
from robustkit.spec.brief import Brief, Design, formula_of
from robustkit.spec.models import root_factors
from robustkit.spec.node import Node


def state_design(brief: Brief) -> Design:
    fields, step, notes = brief.fields, brief.scope.timebase.sample_time, list[str]()
    plant = _plant(brief)
    observed = bool(fields.keys() & {"observer_poles", "process_noise"})
    if not observed and not state_feedback.measures_state(plant):
        raise brief.node.error(
            f"state feedback needs all {plant.order} states, but the plant's outputs do not determine them. Add "
            "'observer_poles', use 'design: lqg', or give the plant in state space with no C."
        )
    modes.require_stabilisable(plant, brief.discrete)
    picked = _integrated(brief, plant)
    A, B = state_feedback.with_integrators(plant, picked, step)
    F = _placed(brief, "poles", A, B, notes) if "poles" in fields else _regulator(brief, plant, A, B, notes)
    states = "(x, integrals)" if len(picked) else "x"
    text = [f"u = -F {states}, with F = {wording.matrix(exact.to_floats(F))}", f"its poles: {_poles(A, B, F)}"]
    data = {"F": exact.to_floats(F).tolist()}
    if not observed:
        controller = state_feedback.direct_controller(plant, F, picked, step)
    else:
        A, _, C, _ = plant.parts()
        dual = (
            _filter(brief, plant, notes)
            if "process_noise" in fields
            else _placed(brief, "observer_poles", A.T, C.T, notes)
        )
        controller = state_feedback.observer_controller(plant, F, dual.T, picked, step)
        text += [f"observer gain L = {wording.matrix(exact.to_floats(dual.T))}", f"its poles: {_poles(A.T, C.T, dual)}"]
        data["L"] = exact.to_floats(dual.T).tolist()
    return Design(formula_of(controller, brief.discrete), text, data, notes)


def _poles(A: Exact, B: Exact, F: Exact) -> str:
    closed = A - exact.product(B, F)
    if len(A) > placement.MAX_ORDER:
        return wording.listed(np.linalg.eigvals(exact.to_floats(closed)))
    return wording.listed(root.value for root in roots.roots(exact.characteristic_polynomial(closed)))


def _plant(brief: Brief) -> LFT:
    """From u to -e, with the plant's own states before the sensor's."""
    plant, sensor = brief.rational(brief.plant, "the plant"), brief.rational(brief.sensor, "the sensor")
    if not plant.order:
        raise brief.node.error("the plant has no states to feed back. Give the controller itself.")
    both = lft.series(sensor, plant)
    return both.keeping([*range(sensor.order, both.order), *range(sensor.order)])


def _integrated(brief: Brief, plant: LFT) -> Exact:
    """A row for each combination of errors that is integrated."""
    (outputs, inputs), node = plant.shape, brief.fields.get("integral")
    if node is None:
        return exact.zeros(0, outputs)
    if isinstance(node.value, str) and node.value.lower() in ("true", "false"):
        picked = exact.eye(outputs)[: outputs * node.flag()]
    else:
        picked = brief.matrix(node)
    example = f"as in 'integral: [{' '.join('1' + '0' * (outputs - 1))}]'"
    if picked.shape[1] != outputs:
        raise node.error(f"write true, or a row of {outputs} entries for each output to integrate, {example}.")
    if len(picked) > inputs:
        raise node.error(
            f"{inputs} input{'s' * (inputs > 1)} cannot hold {len(picked)} outputs at their references. "
            f"Give a row for each output to integrate, {example}."
        )
    return picked


def _placed(brief: Brief, key: str, A: Exact, B: Exact, notes: list[str]) -> Exact:
    node, wanted = brief.fields[key], rational.UNIT
    with node.locating():
        for factor in root_factors(node, f.S, brief.scope):
            known = substituted(factor, {})
            assert isinstance(known, Fixed), "a root is a constant"
            wanted *= rational.parts(known.matrix[0, 0])[0]
        if wanted.degree() != len(A):
            each = "state and each integrator" if key == "poles" and "integral" in brief.fields else "state"
            raise node.error(f"it lists {wanted.degree()} poles, but {len(A)} are needed: one for each {each}.")
        gain = placement.placed(A, B, wanted, observer=key != "poles")
        if brief.scope.arithmetic.rounded:
            placement.require_firm(A, B, gain, brief.discrete)
    if bad := modes.not_stable(wanted, brief.discrete):
        hint = " With a sample time, poles are in z: exp(p*T) for a pole p in s." * brief.discrete
        notes.append(f"The pole at {wording.listed(bad)} under '{key}' is not stable.{hint}")
    return gain


def _symmetric(brief: Brief, node: Node, sizes: dict[int, str], definite: bool) -> Exact:
    """A matrix of one of `sizes`, each with what it would apply to. A scalar takes the first."""
    matrix = brief.matrix(node)
    if matrix.shape == (1, 1):
        matrix = matrix[0, 0] * exact.eye(next(iter(sizes)))
    if matrix.shape[0] != matrix.shape[1] or len(matrix) not in sizes:
        options = ", or ".join(f"{size} by {size} for {what}" for size, what in sizes.items())
        raise node.error(
            "it is {} by {}. ".format(*matrix.shape) + f"Make it {options}. A diagonal one is written diag(a, b)."
        )
    if not exact.is_zero(matrix - matrix.T):
        raise node.error("it is not symmetric. Give each pair of entries across the diagonal one value.")
    if not _is_positive(matrix, definite):
        kind = "definite" if definite else "semi-definite"
        raise node.error(f"it is not positive {kind}. Raise its diagonal.")
    return matrix


def _is_positive(matrix: Exact, definite: bool) -> bool:
    """A product such as C'C that was rounded may fall short of semi-definite in its last digits."""
    size = np.abs(exact.to_floats(matrix)).max()
    allowance = exact.ZERO if definite else exact.number(10.0 ** (math.floor(math.log10(size or 1)) - 13))
    coefficients = exact.characteristic_polynomial(-matrix - allowance * exact.eye(len(matrix))).coeffs()
    return all(coefficient > 0 for coefficient in coefficients)


def _has_own_states(brief: Brief, plant: LFT) -> bool:
    return isinstance(brief.written, Realisation) and brief.written.order == plant.order


def _weight(brief: Brief, key: str, plant: LFT, outer: int, extra: int, notes: list[str]) -> tuple[Exact, bool]:
    """Q or process_noise, and whether it is about the plant's `outer` outputs or inputs rather than its states."""
    side, more = "outputs" if key == "Q" else "inputs", " and integrals" * bool(extra)
    sizes = [(plant.order + extra, f"the states{more}"), (outer + extra, f"the {side}{more}")]
    own = _has_own_states(brief, plant)
    options: dict[int, str] = {}
    for size, what in sizes if own else sizes[::-1]:
        options.setdefault(size, what)
    matrix = _symmetric(brief, brief.fields[key], options, definite=False)
    on_states = options[len(matrix)] == sizes[0][1]
    if not on_states:
        notes.append(f"In {brief.node.label}, {key} applies to the plant's {side}{more}.")
    elif not own:
        A, B, C, _ = (wording.matrix(exact.to_floats(part)) for part in plant.parts())
        notes.append(
            f"In {brief.node.label}, {key} applies to the states of the realisation A = {A}, B = {B}, C = {C}."
        )
    return matrix, not on_states


def _regulator(brief: Brief, plant: LFT, A: Exact, B: Exact, notes: list[str]) -> Exact:
    (outputs, inputs), extra = plant.shape, len(A) - plant.order
    Q, on_outputs = _weight(brief, "Q", plant, outputs, extra, notes)
    R = _symmetric(brief, brief.fields["R"], {inputs: "the inputs"}, definite=True)
    N = exact.zeros(len(Q), inputs)
    if (node := brief.fields.get("N")) is not None:
        given = brief.matrix(node)
        if given.shape == (1, 1) and (len(Q) == inputs or not given[0, 0]):
            given = given[0, 0] * exact.eye(max(N.shape))[: len(Q), :inputs]
        if given.shape != N.shape:
            raise node.error(f"it must be {len(Q)} by {inputs}, to fit Q and R. Write a column as [0; 1].")
        N = given
        if not _is_positive(np.block([[Q, N], [N.T, R]]), definite=False):
            raise node.error("with it the cost can be negative. Make N smaller, or Q and R larger.")
    cost = np.block([[Q, N], [N.T, R]])
    if on_outputs:
        _, _, C, D = plant.parts()
        signals = exact.block_diagonal(C, exact.eye(extra + inputs))
        signals[:outputs, len(A) :] = D
        cost = exact.product(signals.T, cost, signals)
    n = len(A)
    return state_feedback.optimal_gain(A, B, cost[:n, :n], cost[n:, n:], cost[:n, n:], brief.discrete)


def _filter(brief: Brief, plant: LFT, notes: list[str]) -> Exact:
    """The transpose of the Kalman gain."""
    (outputs, inputs), (A, B, C, _) = plant.shape, plant.parts()
    W, on_inputs = _weight(brief, "process_noise", plant, inputs, 0, notes)
    V = _symmetric(brief, brief.fields["measurement_noise"], {outputs: "the outputs"}, definite=True)
    W = exact.product(B, W, B.T) if on_inputs else W
    return state_feedback.optimal_gain(A.T, C.T, W, V, exact.zeros(len(A), outputs), brief.discrete, noise=True)
