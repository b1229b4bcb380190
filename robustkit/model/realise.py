"""Turns a formula into a reduced LFT.

An expression means its minimal realisation. A state-space model inside it keeps its hidden modes.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from robustkit.errors import ModelError
from robustkit.model import exact, lft, rational, roots
from robustkit.model import formula as f
from robustkit.model.descriptor import Split, polynomial_part, split
from robustkit.model.exact import Exact
from robustkit.model.formula import SCALAR, Fixed, Formula, Inverse, Leaf, Realisation, Sum
from robustkit.model.lft import LFT, STATE
from robustkit.model.ordering import reorderings
from robustkit.model.reduction import reduced, reduced_with_hidden
from robustkit.model.symbolic import canonical_forms
from robustkit.model.unknowns import Parameter, Slot

MAX_REDUCED_ORDER = 150  # larger models keep all their states: exact reduction would take too long


@dataclass(frozen=True, eq=False)
class Realised:
    system: LFT
    order: int  # the number of finite modes
    proper: bool
    cancelled: frozenset[roots.Factor]  # denominator factors that the minimal realisation dropped


def realise(formula: Formula) -> Realised:
    """The formula's LFT, in whichever of a few equal forms has the fewest states and then the fewest repeats."""
    best = _Builder().whole(formula)
    if _repeats_parameters(best.system):
        for other in reorderings(formula):
            best = min(best, _Builder().whole(other), key=_cost)
            if not _repeats_parameters(best.system):
                break
    return best


def _repeats_parameters(system: LFT) -> bool:
    return any(count > 1 and isinstance(unknown, Parameter) for unknown, count in system.repeats.items())


def _cost(model: Realised) -> tuple[bool, int, int]:
    return not model.proper, model.order, sum(model.system.repeats.values())


def _size(form: Split) -> tuple[bool, int, int]:
    return bool(form.excess), form.proper.order, sum(form.proper.repeats.values())


class _Builder:
    def __init__(self, rewrite: bool = True) -> None:
        self._rewrite = rewrite
        self._done: dict[Formula, Split] = {}
        self._hidden: list[LFT] = []
        self._cancelled: set[roots.Factor] = set()

    def whole(self, formula: Formula) -> Realised:
        if isinstance(formula, Realisation):
            form = Split(reduced(lft.integrated(self.form(formula.children[0]).proper, formula.order), keep=[STATE]))
        else:
            form = self.form(formula)
            if _repeats_parameters(form.proper) and formula.commutes:
                form = self._best_rewriting(formula, form)
        hidden_order = sum(part.order for part in self._hidden)
        system = lft.diagonal(form.joined(), *self._hidden)
        return Realised(system, form.proper.order + hidden_order, not form.excess, frozenset(self._cancelled))

    def form(self, node: Formula) -> Split:
        if node not in self._done:
            form = split(self._compose(node))
            if form is None:
                raise f.singular(node.children[0])
            form = self._reduced(node, form)
            if self._rewrite and node.unknowns and node.dynamic and _is_wasteful(form):
                form = self._best_rewriting(node, form)
            self._done[node] = form
        return self._done[node]

    def _compose(self, node: Formula) -> LFT:
        children = [self.form(child).joined() for child in node.children]
        match node:
            case Fixed():
                self._cancelled |= node.cancelled
                return _transfer_matrix(node.matrix) if node.dynamic else lft.constant(node.matrix)
            case Leaf(unknown=Parameter() as parameter):
                return LFT((parameter,), parameter.coefficients())
            case Leaf(unknown=block):
                swap = np.r_[block.rows : block.rows + block.columns, : block.rows]
                return LFT((block,), exact.eye(len(swap))[swap])
            case Sum():
                return lft.placed(node.shape, [(*at, child) for at, child in zip(node.corners, children, strict=True)])
            case Inverse():
                return lft.inverse(children[0])
            case Realisation():
                return lft.integrated(children[0], node.order)
        return _product(children[0], children[1], node.commutes)

    def _reduced(self, node: Formula, form: Split) -> Split:
        system = form.proper
        if isinstance(node, Leaf) or not system.slots:
            return form
        keep = [STATE] if system.order > MAX_REDUCED_ORDER else []
        system, hidden = reduced_with_hidden(system, [*keep, *(system.repeats if form.excess else ())])
        if isinstance(node, Realisation):
            self._hidden += hidden
        elif not node.unknowns and not isinstance(node, Fixed):
            lost = {factor for part in hidden for factor in roots.factors(exact.characteristic_polynomial(part.X))}
            if lost:
                self._cancelled |= lost - set(roots.factors(exact.characteristic_polynomial(system.parts()[0])))
        return Split(system, form.excess)

    def _best_rewriting(self, node: Formula, form: Split) -> Split:
        # Multiplying out would drop a mode of a state-space model that is hidden only because parameters commute.
        if any(
            isinstance(n, Realisation) and n.unknowns and _is_wasteful(self._done.get(n, form)) for n in f.walk(node)
        ):
            return form
        for candidate, transposed in canonical_forms(node):
            try:
                other = _Builder(rewrite=False).form(candidate)
            except ModelError:  # this form divides by something that is zero at the nominal point; others may not
                continue
            form = min(form, Split(other.proper.transposed()) if transposed else other, key=_size)
        return form


def _is_wasteful(form: Split) -> bool:
    """Whether it differentiates where the model does not, or has more states than the model at a generic point."""
    if form.excess:
        return not form.improper_signals
    system = form.proper
    if not 0 < system.order <= MAX_REDUCED_ORDER:
        return False
    random = np.random.default_rng(0)
    values: dict[Slot, Exact] = {
        u: exact.from_floats(random.integers(1, 997, (u.rows, u.columns))) / 1009 for u in system.repeats
    }
    closed = _closed_with(system, values)
    return closed is not None and reduced(closed).order < system.order


def _closed_with(system: LFT, values: Mapping[Slot, Exact]) -> LFT | None:
    """A proper LFT with all its unknowns given constant values, or None where it is ill-posed."""
    system = system.arranged()
    n, (rows, columns), X = system.order, system.inner, system.X
    delta = exact.block_diagonal(*(values[slot] for slot in system.slots[n:]))
    gain = exact.inverse(exact.eye(rows - n) - exact.product(X[n:rows, n:columns], delta))
    if gain is None:
        return None
    y, u = np.r_[:n, rows : X.shape[0]], np.r_[:n, columns : X.shape[1]]
    return LFT(system.slots[:n], X[np.ix_(y, u)] + exact.product(X[y, n:columns], delta, gain, X[n:rows, u]))


def _product(left: LFT, right: LFT, commutes: bool) -> LFT:
    if (left.shape == SCALAR) == (right.shape == SCALAR):
        return lft.series(left, right)
    factor, matrix = (left, right) if left.shape == SCALAR else (right, left)
    if not matrix.slots:
        if not factor.slots:
            return lft.constant(factor.X * matrix.X)
        rows, pivots = exact.echelon(matrix.X)
        if len(pivots) < min(matrix.shape):  # the factor is needed only once for each unit of rank
            return lft.diagonal(*[factor] * len(pivots)).mapped(matrix.X[:, pivots], rows)
    on_left = matrix.shape[0] < matrix.shape[1] if commutes and matrix.shape[0] != matrix.shape[1] else factor is left
    if on_left:
        return lft.series(lft.diagonal(*[factor] * matrix.shape[0]), matrix)
    return lft.series(matrix, lft.diagonal(*[factor] * matrix.shape[1]))


def _transfer_matrix(matrix: Exact) -> LFT:
    """A controller form for each column, or an observer form for each row if that has fewer states."""
    by_columns, by_rows = ([rational.common_denominator(line) for line in lines] for lines in (matrix.T, matrix))
    if sum(bottom.degree() for bottom in by_rows) < sum(bottom.degree() for bottom in by_columns):
        return _transfer_matrix(matrix.T).transposed()
    pieces, terms = [], [exact.zeros(*matrix.shape)]
    for column, bottom in enumerate(by_columns):
        n = bottom.degree()
        X = exact.zeros(n + len(matrix), n + 1)
        X[:n, 1:] = exact.eye(n)
        if n:
            X[n - 1, :n] = [-coefficient / bottom[n] for coefficient in bottom.coeffs()[:n]]
        for row, (top, own) in enumerate(map(rational.parts, matrix[:, column])):
            quotient, remainder = divmod(top * (bottom / own), bottom)
            X[n + row, :n] = [remainder[k] / bottom[n] for k in range(n)]
            for k, coefficient in enumerate(quotient.coeffs()):
                terms += [exact.zeros(*matrix.shape)] if k == len(terms) else []
                terms[k][row, column] = coefficient
        pieces.append((0, column, LFT((STATE,) * n, X)))
    pieces.append((0, 0, lft.constant(terms[0])))
    if len(terms) > 1:
        pieces.append((0, 0, polynomial_part(tuple(terms[1:]))))
    return lft.placed((len(matrix), matrix.shape[1]), pieces)
