"""Where the reference ends."""


class NoOpinion(Exception):
    """The reference cannot evaluate this. The text says why, and completes "not checked, because"."""
