"""Whether an LFT is as small as any for the same model can be."""

import numpy as np

from robustkit.model.exact import matrices as exact
from robustkit.model.lft.algebra import LFT
from robustkit.model.lft.reduction import reduced

_MOST_SLOTS = 60  # above it, the test takes longer than the rewritings that it may spare


def has_least_repeats(system: LFT) -> bool:
    """For a proper LFT. With all other slots constant, it is a rational matrix in one, and needs its McMillan degree.

    So if no slot can be reduced while the others are constant, no other form has fewer of any. The converse fails.
    """
    if len(system.slots) > _MOST_SLOTS or any((slot.rows, slot.columns) != (1, 1) for slot in system.slots):
        return False
    kinds, X = list(dict.fromkeys(system.slots)), system.X
    values = np.array([exact.number(13 + 6 * kinds.index(slot)) / 11 for slot in system.slots], dtype=object)
    for kind in kinds:
        others = np.array([k for k, slot in enumerate(system.slots) if slot is not kind], dtype=int)
        rows, columns = (np.delete(np.arange(size), others) for size in X.shape)
        closing = exact.inverse(exact.eye(len(others)) * values[others] - X[np.ix_(others, others)])
        if closing is None:
            return False
        rest = X[np.ix_(rows, columns)] + exact.product(X[np.ix_(rows, others)], closing, X[np.ix_(others, columns)])
        alone = LFT((kind,) * (len(system.slots) - len(others)), rest)
        if len(reduced(alone).slots) < len(alone.slots):
            return False
    return True
