"""The zero-order hold of a model with uncertain dynamics, as an LFT with a bounded remainder.

Pull the parameters out of the continuous model: x' = A x + B w + ..., z = C x + D w + ..., w = Δ z. The known part is
sampled exactly, however stiff or fast it is. During a sample each channel is a few Legendre polynomials plus a rest:

    z(t) = Σ z_k P_k(t) + z⊥(t).

A constant Δ acts on each alone, so w_k = Δ z_k, which repeats the parameter, and w⊥ = Δ z⊥. The rests obey
z⊥ = In s + V w⊥, and add Out w⊥ to the next state and to the z_k. In and Out have finite rank, so in orthonormal
coordinates all that the rests do is one constant matrix, of norm at most ‖Δ (I - V Δ)⁻¹‖. That is the remainder.
The sources s vanish in a steady state, which therefore stays exact. So does the centre of the set.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from robustkit.model.exact import matrices as exact
from robustkit.model.exact.matrices import Exact, Number
from robustkit.model.formula import rewriting
from robustkit.model.formula import tree as f
from robustkit.model.formula.delays import delayed_terms
from robustkit.model.formula.kinds import Parameter
from robustkit.model.formula.tree import Delay, Formula
from robustkit.model.formula.unknowns import Group, Leftover, Slot
from robustkit.model.lft.algebra import LFT
from robustkit.model.lft.formulas import formula_of
from robustkit.model.lft.graphs import reaches
from robustkit.model.lft.realise import NotRational, realise
from robustkit.model.lft.reduction import reduced
from robustkit.model.time.exponential import exponential_integral
from robustkit.model.time.hold import MAX_DELAY_SAMPLES
from robustkit.model.time.projection import Channels, Jump, coupling, response
from robustkit.model.time.resolution import channel_units, state_units, terms_needed
from robustkit.model.time.sampling import Sampled
from robustkit.model.time.short_forms import in_short_form
from robustkit.numerics.arrays import Array
from robustkit.numerics.response import majorant
from robustkit.numerics.tolerances import NEUMANN_MARGIN

_LAST_ORDER = 3
_FEW_REPEATS = 26  # of all parameters together
_MOST_REPEATS = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class Truncation(Leftover):
    size: Callable[[float], float]  # a bound on its norm when the parameters are scaled by this


def hold_orders(formulas: Iterable[Formula]) -> tuple[int, ...]:
    """The orders to try for the holds in these formulas. There is just one unless a hold leaves a remainder."""
    holds = (_opened(node) for formula in formulas for node in rewriting.walk(formula) if isinstance(node, Sampled))
    inexact = [hold for hold in holds if hold and len(hold.inner)]
    if not inexact:
        return (0,)
    repeats = [sum(sum(hold.terms(order)) for hold in inexact) for order in range(_LAST_ORDER + 1)]
    first = int(repeats[1] <= _FEW_REPEATS)  # a proof that fails for want of accuracy costs more than a few repeats
    return (first, *(order for order in range(first + 1, first + _LAST_ORDER) if repeats[order] <= _MOST_REPEATS))


def is_approximated(formula: Formula) -> bool:
    """Whether it has a hold with no exact LFT."""
    holds = (_opened(node) for node in rewriting.walk(formula) if isinstance(node, Sampled))
    return any(hold is None or len(hold.inner) for hold in holds)


def with_holds_approximated(formula: Formula, order: int) -> Formula:
    """Holds that this does not cover, as of an uncertain delay, are left as they are."""

    def rule(node: Formula) -> Formula | None:
        return _approximated(node, order) if isinstance(node, Sampled) else None

    return rewriting.rewritten(formula, rule)


@dataclass(frozen=True, eq=False)
class _Opened:
    """A continuous model with its parameters pulled out: (x', z, y) = X (x, w, u), with time in samples.

    u has one copy of the model's input for each of its `delays`, in samples.
    """

    X: Exact
    order: int
    parameters: tuple[Slot, ...]  # of each channel
    delays: tuple[Number, ...]

    @cached_property
    def _paths(self) -> Array:
        size = self.order + len(self.parameters)
        return reaches(exact.pattern(self.X[:size, :size]))

    @cached_property
    def at_input(self) -> Array:
        """The channels that no state reaches, as lines of X. They are constant while the input is."""
        return self.order + np.flatnonzero(~self._paths[self.order :, : self.order].any(axis=1))

    @cached_property
    def inner(self) -> Array:
        """The channels that lie between states. The others act at the input or the output, and need no remainder."""
        n = self.order
        return n + np.flatnonzero(self._paths[n:, :n].any(axis=1) & self._paths[:n, n:].any(axis=0))

    def terms(self, order: int) -> list[int]:
        """The number of Legendre terms for each inner channel."""
        if not len(self.inner):
            return []
        n, X = self.order, exact.to_floats(self.X)
        return terms_needed(X[:n, :n], X[:n, self.inner], X[self.inner, :n], self.owners(self.inner), order)

    @property
    def inputs(self) -> Array:
        return np.arange(self.order + len(self.parameters), self.X.shape[1])

    def owners(self, lines: Iterable[int]) -> list[Slot]:
        return [self.parameters[line - self.order] for line in lines]

    def part(self, rows: Array | None = None, columns: Array | None = None) -> Exact:
        """Of X. The default is the states."""
        part: Exact = self.X[np.ix_(*(np.arange(self.order) if each is None else each for each in (rows, columns)))]
        return part

    def channels(self, terms: Sequence[int]) -> Channels:
        inner = self.inner
        return Channels(self.part(), self.part(None, inner), self.part(inner), self.part(inner, inner), tuple(terms))

    def floats(self) -> Array:
        """X between the states, the inner channels, and all that leads into and out of them."""
        own, outputs = np.r_[: self.order, self.inner], np.arange(self.order + len(self.parameters), len(self.X))
        return exact.to_floats(self.part(np.r_[own, outputs], np.r_[own, self.inputs]))

    def in_units(self, lines: Array, units: Array) -> "_Opened":
        """With these signals divided by these powers of two."""
        X, factors = self.X.copy(), np.array([exact.number(2) ** round(math.log2(unit)) for unit in units])
        X[lines] /= factors[:, None]
        X[:, lines] *= factors
        return replace(self, X=X)

    def with_states_balanced(self) -> "_Opened":
        own = np.r_[: self.order, self.inner]
        return self.in_units(own[: self.order], state_units(exact.to_floats(self.part(own, own)), self.order))


@lru_cache(maxsize=16)
def _opened(node: Sampled) -> _Opened | None:
    (model,), step = node.children, node.timebase.period
    known_delays = (not u.duration.unknowns for u in model.unknowns if isinstance(u, Delay))
    constant = (isinstance(u, Parameter) and u.is_constant_gain for u in model.unknowns if not isinstance(u, Delay))
    if node.method != "zoh" or not (all(known_delays) and all(constant)):
        return None
    terms = delayed_terms(model)
    if terms is None or max(terms) > MAX_DELAY_SAMPLES * step:
        return None
    realised = realise(f.grid([[in_short_form(term) for term in terms.values()]]))
    if not realised.proper:
        return None
    system, n = realised.system.arranged(), realised.order
    X = np.vstack([system.X[:n] * step, system.X[n:]])
    return _Opened(X, n, system.slots[n:], tuple(duration / step for duration in terms))


@lru_cache(maxsize=16)
def _approximated(node: Sampled, order: int) -> Formula:
    model = _opened(node)
    if model is None:
        return node
    terms = model.terms(order)
    if sum(terms) > _MOST_REPEATS:
        raise NotRational(
            f"the hold would repeat the plant's parameters {sum(terms)} times, and {_MOST_REPEATS} is the most. "
            "Cover its fastest uncertain resonances with a weight, or use fewer parameters"
        )
    width, lags = node.shape[1], [int(delay.ceil()) for delay in model.delays]
    late = [k for k, delay in enumerate(model.delays) if delay.q != 1]
    sample = _one_sample(model, terms, width)
    system = f.realisation(formula_of(reduced(sample)), model.order, "z")
    if not any(lags):
        return system
    older = [f.power(f.Z, -lag) for lag in lags]
    changes = [f.multiply(f.subtract(f.Z, f.scalar(1)), older[k]) for k in late]
    return f.multiply(system, f.grid([[f.widened(each, width)] for each in (*older, *changes)]))


@dataclass(frozen=True, eq=False)
class _Inside:
    """What happens inside a sample. The sources s are x'(0), the w_k other than means, and the jumps of the inputs."""

    places: Sequence[tuple[int, int]]  # the inner channel and the degree of each coefficient
    coefficients: Exact  # the change of the z_k, from s
    advance: Exact  # the next state, from the w_k other than means
    into_rest: Exact  # the remainder's input, from s
    from_rest: Exact  # the next state and the z_k, from the remainder's output
    remainder: Truncation | None


def _inside(model: _Opened, terms: Sequence[int], jumps: Sequence[Jump], gains: Array) -> _Inside:
    """Out and the next state come from the transposed system, which is the adjoint one with time reversed."""
    system = model.channels(terms)
    (m, n), places = system.C.shape, system.places
    (coefficients, into_rest), (dual_coefficients, dual_rest) = response(system, jumps), response(system.transposed())
    factors = np.array([[exact.number((-1) ** k * (2 * k + 1))] for _, k in places])
    advance = exact.product(system.A, (dual_coefficients[:, :n] / factors)[m:].T)
    shift = dual_rest[:, :n].T
    from_rest = np.vstack([exact.product(np.vstack([system.A, system.C]), shift), dual_rest[:, n:].T * factors[m:]])
    if not (len(into_rest) and len(dual_rest)):
        return _Inside(places, coefficients, advance, into_rest[:0], from_rest[:, :0], None)
    first = min(slot.position for slot in model.parameters if isinstance(slot, Parameter))
    shape, size = (len(dual_rest), len(into_rest)), partial(_left_out, gains)
    remainder = Truncation("remainder of the hold", *shape, position=(Group.REMAINDERS, *first), size=size)
    return _Inside(places, coefficients, advance, into_rest, from_rest, remainder)


def _left_out(gains: Array, scale: float) -> float:
    """A bound on ‖Δ (I - V Δ)⁻¹‖ for |δ| ≤ `scale`, from bounds on the entries of V, by its Neumann series."""
    one = np.eye(len(gains))
    sizes = majorant(scale * gains, one, scale * one, 0 * one) if scale < math.inf else None
    return math.inf if sizes is None else float(np.linalg.norm(sizes, 2)) * (1 + NEUMANN_MARGIN)


def _in_good_units(model: _Opened, terms: Sequence[int]) -> tuple[_Opened, Array]:
    """The model rescaled, and the bounds on the entries of V in its new units."""
    model = model.with_states_balanced()
    gains = coupling(model.channels(terms))
    units = channel_units(model.floats(), model.order, terms, gains)
    return model.in_units(model.inner, units).with_states_balanced(), gains / units[:, None] * units


def _one_sample(model: _Opened, terms: Sequence[int], width: int) -> LFT:
    """The static LFT from (x, u, jumps of u) to (next x, y). u is the input just after the sample, for each delay.

    All parameters act once at the sampling instant, which gives y and the inputs' effect. Those at the input act again
    on each jump, and the inner ones on each Legendre coefficient. Most of these copies turn out not to be needed.
    """
    gains = np.zeros((0, 0))
    if terms:
        model, gains = _in_good_units(model, terms)
    n, m, A, inner, front = model.order, len(model.parameters), model.part(), model.inner, model.at_input
    own = model.inputs.reshape(-1, width)
    late = [(delay - delay.floor(), np.r_[front, own[k]]) for k, delay in enumerate(model.delays) if delay.q != 1]
    jumps = [Jump(time, model.part(None, lines), model.part(inner, lines)) for time, lines in late]
    inside = _inside(model, terms, jumps, gains) if terms else None
    places, remainder = (inside.places, inside.remainder) if inside else ((), None)

    # Each signal is the matrix that gives it from all the inputs of the LFT's own matrix.
    sizes = [m, len(front) * len(late), len(places), remainder.rows if remainder else 0, n, own.size, width * len(late)]
    w, w_jumps, w_k, rest, x, u, u_jumps = np.split(exact.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    now = np.vstack([x, w, u])
    z_and_y, mean = exact.product(model.X[n:], now), now.copy()
    mean[inner] = w_k[: len(inner)]
    velocity = exact.product(model.X[:n], mean)
    following = x + exact.product(exponential_integral(A, exact.ONE), velocity)
    steps, z_jumps = [], []
    for k, (time, lines) in enumerate(late):
        steps.append(np.vstack([w_jumps[k * len(front) : (k + 1) * len(front)], u_jumps[k * width : (k + 1) * width]]))
        z_jumps.append(exact.product(model.part(front, lines), steps[k]))
        following += exact.product(exact.product(exponential_integral(A, 1 - time), jumps[k].B), steps[k])
    within = []
    if inside:
        sources = np.vstack([velocity, w_k[len(inner) :], *steps])
        left_out = exact.product(inside.from_rest, rest)
        following += exact.product(inside.advance, w_k[len(inner) :]) + left_out[:n]
        z_k = exact.product(inside.coefficients, sources) + left_out[n:]
        z_k[: len(inner)] += exact.product(model.X[inner], mean)
        within = [z_k, exact.product(inside.into_rest, sources)]
    slots = [*model.parameters, *model.owners(front) * len(late), *model.owners(inner[i] for i, _ in places)]
    X = np.vstack([z_and_y[:m], *z_jumps, *within, following, z_and_y[m:]])
    return LFT((*slots, *([remainder] if remainder else [])), X)
