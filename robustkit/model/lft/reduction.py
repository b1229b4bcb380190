"""Exact Kalman reduction of an LFT, slot kind by slot kind.

It removes states and repeats that no input reaches or no output sees, whatever the slots hold. It never
assumes that two slots commute, so it is valid for time-varying ones too.
"""

from collections.abc import Collection
from dataclasses import dataclass

import flint
import numpy as np

from robustkit.errors import ModelError
from robustkit.model.exact import matrices as exact
from robustkit.model.exact.matrices import Exact, Polynomial
from robustkit.model.exact.null_spaces import left_null_space
from robustkit.model.formula.unknowns import Slot
from robustkit.model.lft.algebra import LFT, STATE
from robustkit.numerics.arrays import Array

# Which vectors are independent is found modulo a prime, which is cheap; the outcome is then verified exactly.
# They are below 2^25, so that sums of thousands of products of residues fit in 64 bits.
_PRIMES = (33554393, 33554383, 33554371, 33554347)


@dataclass(frozen=True, eq=False)
class _Copies:
    """The copies of one slot: row k of each array holds the lines of X that belong to copy k."""

    slot: Slot
    rows: Array
    columns: Array


def reduced(system: LFT, keep: Collection[Slot] = ()) -> LFT:
    """An equal LFT with no unreachable or unobservable part. Slots in `keep` stay, with all that they depend on.

    For each slot it finds the least subspace of its copies that holds all that the inputs and the other slots'
    subspaces feed it, as a Krylov sequence does for states. It restricts the LFT to those, and then does the same for
    the transpose. The arithmetic is exact, so no tolerance decides a rank.
    """
    return reduced_with_hidden(system, keep)[0]


def reduced_with_hidden(system: LFT, keep: Collection[Slot] = ()) -> tuple[LFT, list[LFT]]:
    """The reduced LFT, and the removed parts that have states, as LFTs with no inputs or outputs."""
    hidden = []
    for dual in (False, True):
        system, removed = _reachable_part(system, keep, dual)
        hidden += [removed] if removed.order else []
    return system, hidden


def hidden_modes(system: LFT, unobservable: bool) -> Polynomial:
    """The characteristic polynomial of the uncontrollable part, or of the unobservable one."""
    return exact.characteristic_polynomial(_reachable_part(system, (), unobservable)[1].A)


def _groups(system: LFT, keep: Collection[Slot], dual: bool) -> list[_Copies]:
    groups = []
    for slot in dict.fromkeys(system.slots):
        if slot not in keep:
            rows, columns = system.lines(slot)
            lines = rows.reshape(-1, slot.columns), columns.reshape(-1, slot.rows)
            groups.append(_Copies(slot, *(lines[::-1] if dual else lines)))
    return groups


def _reachable_part(system: LFT, keep: Collection[Slot], dual: bool) -> tuple[LFT, LFT]:
    """The reachable part and the rest; with `dual`, the observable part and the rest."""
    groups, X = _groups(system, keep, dual), system.X.T if dual else system.X
    nothing = LFT((), exact.zeros(0, 0))
    if not groups:
        return system, nothing
    rows = np.concatenate([group.rows.ravel() for group in groups])
    columns = np.concatenate([group.columns.ravel() for group in groups])
    for prime in _PRIMES:
        residues = _residues(X, rows, prime)
        if residues is None:
            continue
        sources = np.delete(np.arange(X.shape[1]), columns)
        picks = _independent_picks(residues, groups, sources, prime)
        if sum(len(picked) for step in picks for picked in step) == sum(len(group.rows) for group in groups):
            return system, nothing
        outcome = _restricted(system, groups, _replayed(X, groups, sources, picks), dual)
        if outcome is not None:
            return outcome
    raise ModelError("its minimal realisation could not be verified. Change a coefficient in its last digit.")


def _residues(X: Exact, rows: Array, prime: int) -> Array | None:
    residues = np.zeros(X.shape, dtype=np.int64)
    wanted = np.zeros(X.shape, dtype=bool)
    wanted[rows] = exact.pattern(X[rows])
    numerators, denominator = exact.to_flint(X[wanted][None]).numer_denom()
    if not denominator % prime:
        return None
    scaled = flint.nmod_mat(numerators, prime) * pow(int(denominator % prime), -1, prime)
    residues[wanted] = list(map(int, scaled.entries()))
    return residues


def _spread(X: Array, group: _Copies, vectors: Array) -> Array:
    """X times every w that the group can emit along `vectors`, which are columns over its copies."""
    return np.hstack([exact.product(X[:, lines], vectors) for lines in group.columns.T])


def _independent_picks(X: Array, groups: list[_Copies], sources: Array, prime: int) -> list[list[list[int]]]:
    """For each round of the Krylov sequence and each group, which of the arriving vectors are new.

    The span so far is kept in reduced echelon form, so that one product takes it out of all arriving vectors.
    """
    bases = [np.zeros((len(group.rows),) * 2, dtype=np.int64) for group in groups]  # column k has its pivot in row k
    feeds = [[np.ascontiguousarray(X[:, lines]) for lines in group.columns.T] for group in groups]
    picks, arriving = [], X[:, sources]
    while arriving.size:
        step, emitted = list[list[int]](), [arriving[:, :0]]
        for group, basis, feed in zip(groups, bases, feeds, strict=True):
            if basis.diagonal().all():  # its span is whole already
                step.append([])
                continue
            vectors = arriving[group.rows].reshape(len(group.rows), -1)
            rest, picked = (vectors - basis @ vectors) % prime, []
            while rest.any():
                picked.append(int(rest.any(axis=0).argmax()))
                pivot = int(rest[:, picked[-1]].argmax())
                vector = rest[:, picked[-1]] * pow(int(rest[pivot, picked[-1]]), -1, prime) % prime
                rest = (rest - np.outer(vector, rest[pivot])) % prime
                if basis[pivot].any():
                    block = np.ix_(np.flatnonzero(vector), np.flatnonzero(basis[pivot]))
                    basis[block] = (basis[block] - vector[block[0]] * basis[pivot, block[1]]) % prime
                basis[:, pivot] = vector
            step.append(picked)
            emitted += [part @ vectors[:, picked] % prime for part in feed if picked]
        picks.append(step)
        arriving = np.hstack(emitted)
    return picks


def _replayed(X: Exact, groups: list[_Copies], sources: Array, picks: list[list[list[int]]]) -> list[Exact]:
    """The picked vectors, exactly: for each group, rows that span its reachable subspace."""
    spans = [[exact.zeros(len(group.rows), 0)] for group in groups]
    arriving = X[:, sources]
    for step in picks:
        for group, span, picked in zip(groups, spans, step, strict=True):
            span.append(arriving[group.rows].reshape(len(group.rows), -1)[:, picked])
        arriving = np.hstack([_spread(X, group, span[-1]) for group, span in zip(groups, spans, strict=True)])
    return [np.hstack(span).T for span in spans]


def _restricted(system: LFT, groups: list[_Copies], spans: list[Exact], dual: bool) -> tuple[LFT, LFT] | None:
    """The parts inside and outside the spans, or None if signals leak out of them."""
    X = (system.X.T if dual else system.X).copy()
    dropped, rows, columns = list[int](), list[int](), list[int]()
    for group, span in zip(groups, spans, strict=True):
        if len(span) == len(group.rows):
            continue
        basis, pivots = exact.echelon(span)
        free = sorted(set(range(len(group.rows))) - set(pivots))
        for lines in group.columns.T:
            X[:, lines[pivots]] += exact.product(X[:, lines[free]], basis[:, free].T)
        for lines in group.rows.T:
            X[lines[free]] -= exact.product(basis[:, free].T, X[lines[pivots]])
        copies = [index for index, slot in enumerate(system.slots) if slot is group.slot]
        dropped += [copies[copy] for copy in free]
        rows += group.rows[free].ravel().tolist()
        columns += group.columns[free].ravel().tolist()
    if not exact.is_zero(np.delete(X[rows], columns, axis=1)):
        return None
    changed = LFT(system.slots, X.T if dual else X)
    inside = changed.keeping(sorted(set(range(len(system.slots))) - set(dropped)))
    return inside, changed.keeping(dropped).without_signals()


def without_hidden_modes(system: LFT, modes: Polynomial) -> LFT:
    """Remove the states that are roots of `modes` and that no input or unknown excites, or that none sees.

    Unlike a full reduction this stays cheap for a large system, and leaves all other modes alone.
    """
    for dual in (False, True):
        system = system.arranged()
        n, X = system.order, system.X.T if dual else system.X
        left = modal_rows(X[:n, :n], modes)
        reach, moved = [], X[:n, n:]
        for _ in range(len(left)):
            reach.append(exact.product(left, moved))
            moved = exact.product(X[:n, :n], moved)
        unreached = exact.product(exact.null_space(np.hstack(reach).T).T, left) if reach else left
        if len(unreached):
            states = [group for group in _groups(system, (), dual) if group.slot is STATE]
            outcome = _restricted(system, states, [exact.null_space(unreached).T], dual)
            assert outcome is not None, "the unreached rows span an invariant subspace by construction"
            system = outcome[0]
    return system


def modal_rows(A: Exact, modes: Polynomial) -> Exact:
    """Rows that span the left invariant subspace of A for the roots of `modes`."""
    return left_null_space(exact.evaluate(modes, A))
