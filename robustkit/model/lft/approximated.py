"""A closed loop with its delays and holds replaced by rational approximations and their remainders."""

from collections.abc import Mapping

import numpy as np

from robustkit.model.exact import matrices as exact
from robustkit.model.formula.delays import Hold
from robustkit.model.formula.tree import Delay, Formula
from robustkit.model.formula.unknowns import Slot, Unknown
from robustkit.model.lft import algebra as lft
from robustkit.model.lft.algebra import CONSTRAINT, LFT
from robustkit.model.lft.descriptor import Split, determined, split
from robustkit.model.lft.graphs import cycles, reaches
from robustkit.model.lft.realise import realise
from robustkit.numerics.arrays import Array


def approximated(system: LFT, values: Mapping[Unknown, Formula]) -> Split | None:
    """With each delay and hold at its entry in `values`. None if that is ill-posed.

    Each value is realised on its own, so a large model round it is not reduced again for each order of approximation.
    """
    timed = [k for k, slot in enumerate(system.slots) if isinstance(slot, Delay | Hold)]
    others = [k for k in range(len(system.slots)) if k not in timed]
    parts: dict[Slot, LFT] = {u: realise(values[u]).system for u in system.repeats if isinstance(u, Delay | Hold)}
    opened = LFT(tuple(system.slots[k] for k in others), system.keeping([*others, *timed]).X)
    through = lft.diagonal(*(parts[system.slots[k]] for k in timed), lft.constant(exact.eye(system.shape[0])))
    balance = lft.total(
        lft.series(through, opened),
        lft.constant(exact.block_diagonal(-exact.eye(len(timed)), exact.zeros(*system.shape))),
    )
    form = split(LFT(balance.slots + (CONSTRAINT,) * len(timed), balance.X))
    # A mode that is lost here has gone to infinity.
    expected = determined(system).proper.order + sum(parts[system.slots[k]].order for k in timed)
    return form if form and form.proper.order == expected else None


def _edges(system: LFT) -> Array:
    """Entry (i, j) says whether slot j feeds slot i directly."""
    edges = np.zeros((len(system.slots),) * 2, dtype=bool)
    rows, columns = np.nonzero(exact.pattern(system.parts()[0]))
    edges[system.owners[0][rows], system.owners[1][columns]] = True
    return edges


def with_looped_delays(system: LFT) -> LFT:
    """A system with the same poles and no signals, less the delays and holds that lie in no feedback loop.

    Its matrix is block triangular, with each of those alone in a block, so its determinant does not hold them.
    """
    looped = cycles(_edges(system))
    kept = [k for k, slot in enumerate(system.slots) if looped[k] or not isinstance(slot, Delay | Hold)]
    return system.without_signals().keeping(kept)


def without_idle_delays(system: LFT) -> LFT:
    """The same M, less the delays and holds that lie in no feedback loop and on no path between two other unknowns."""
    reach = reaches(_edges(system))
    others = [isinstance(slot, Unknown) and not isinstance(slot, Delay | Hold) for slot in system.slots]
    used = np.diag(reach) | (reach[:, others].any(axis=1) & reach[others].any(axis=0))
    return system.keeping([k for k, slot in enumerate(system.slots) if used[k] or not isinstance(slot, Delay | Hold)])
