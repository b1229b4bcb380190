"""Proofs as plain data for the JSON report. `docs/reports.md` states the inequality that each satisfies."""

from typing import Any

import numpy as np

from robustkit.analysis.gain import Gain
from robustkit.model.blocks import Block
from robustkit.model.statespace import Array, Band
from robustkit.mu.peak import Peak
from robustkit.mu.problem import Piece
from robustkit.mu.structure import Structure

_TYPES = {"RealScalar": "real", "ComplexScalar": "complex", "FullBlock": "full"}


def block_record(block: Block) -> dict[str, Any]:
    return {
        "type": _TYPES[type(block).__name__],
        "rows": block.rows,
        "columns": block.columns,
        "repeats": block.repeats,
    }


def gain_certificates(gain: Gain, band: Band) -> tuple[dict[str, Any], ...]:
    if gain.graph is None:
        return ()
    return (
        {
            "type": "gain",
            "band": list(band),
            "level": gain.level,
            "split": gain.inputs,
            "system": gain.graph.as_lists(),
        },
    )


def mu_certificates(peak: Peak) -> tuple[dict[str, Any], ...]:
    if not peak.pieces:
        return ()
    problem = peak.problem
    structure = problem.structure
    record = {
        "type": "mu",
        "band": list(problem.band),
        "level": peak.upper,
        "system": problem.system.as_lists(),
        "blocks": [block_record(block) for block in structure.blocks],
        "held": list(problem.held),
        "remainders": [remainder.block for remainder in problem.remainders],
        "tied": [list(tie) for tie in structure.ties],
        "pieces": [_piece(piece, structure) for piece in sorted(peak.pieces, key=lambda piece: piece.band)],
    }
    return (record,)


def _piece(piece: Piece, structure: Structure) -> dict[str, Any]:
    D, G = piece.scalings.D_w[0], piece.scalings.G[0]
    parts = list(zip(structure.blocks, structure.w_slices, structure.z_slices, strict=True))
    return {
        "band": list(piece.band),
        "centres": piece.centres.tolist(),
        "radii": piece.radii.tolist(),
        "D": [_packed(D[w, w][:: block.rows, :: block.rows]) for block, w, _ in parts],
        "G": [_packed(G[w, z][:: block.rows, :: block.columns]) for block, w, z in parts],
    }


def _packed(hermitian: Array) -> list[list[float]]:
    """Real parts on and below the diagonal, imaginary parts above it."""
    packed: list[list[float]] = (np.tril(hermitian.real) + np.triu(hermitian.imag, 1)).tolist()
    return packed
