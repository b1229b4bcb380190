"""Families of industrial size: many states, or parameters that repeat often. Each module lists its own in FAMILIES."""

from benchmarks.soundness.families import listed_in

LARGE = listed_in(__name__, __path__)
