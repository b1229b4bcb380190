"""Families in which two features meet. Each module lists its own in FAMILIES."""

from benchmarks.soundness.families import listed_in

SEAMS = listed_in(__name__, __path__)
