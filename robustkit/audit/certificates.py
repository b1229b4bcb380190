"""The inequalities of gain and mu certificates, as `docs/audit.md` states them."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from robustkit.audit import balls
from robustkit.audit.cover import require_cover
from robustkit.audit.floating import doubtful_frequencies
from robustkit.audit.forms import Array, Band, Form, Record, System, band_of, require
from robustkit.audit.poles import EXACT_ORDER, is_stable

ALL_FREQUENCIES = (0.0, math.inf)
_SECOND_LOOKS = 5


def require_positive(form: Form, band: Band, exact: bool, stable: bool) -> None:
    """Floating point only raises doubts. Balls settle them, so rounding accuses no sound certificate."""
    if exact and len(form.U.A) <= EXACT_ORDER:
        proved = balls.holds_on(form, band, stable)
        require(proved, f"its inequality does not hold everywhere from {band[0]:.6g} to {band[1]:.6g} rad/s")
        return
    for frequency, _ in zip(doubtful_frequencies(form, band), range(_SECOND_LOOKS), strict=False):
        require(balls.holds_at(form, frequency), f"its inequality fails at {frequency:.6g} rad/s")


def check_gain(certificate: Record, exact: bool) -> tuple[float, float]:
    """The ratio that is attained at the certificate's frequency, and the level that is proved."""
    U, split, level = System.of(certificate["system"]), certificate["split"], float(certificate["level"])
    band, frequency = band_of(certificate), float(certificate["frequency"])
    require(0 < split < len(U.D) and 0 < level < math.inf, "its gain certificate is malformed")
    require(band[0] <= frequency <= band[1], "its critical frequency lies outside its band")
    require(not certificate["stable"] or is_stable(U.A), "the system of its certificate is not stable")
    require_positive(Form.of_gain(U, split, level), band, exact, certificate["stable"])
    response = U.at(frequency)
    return float(np.linalg.norm(response[split:] @ np.linalg.pinv(response[:split], rcond=0), 2)), level


def check_mu(certificate: Record, radii: Sequence[float], exact: bool) -> None:
    """I - M Δ is invertible on the band, for every Δ whose blocks have norms up to `radii`."""
    M, blocks = System.of(certificate["system"]), certificate["blocks"]
    shape = tuple(sum(block[side] * block["repeats"] for block in blocks) for side in ("columns", "rows"))
    require(M.D.shape == shape, "the blocks of its certificate do not fit M")
    stable = is_stable(M.A)
    require(stable or band_of(certificate) != ALL_FREQUENCIES, "M is not stable")
    require_cover(certificate, radii)
    U = M.under_its_input()
    for piece in certificate["pieces"]:
        require_positive(_form(U, certificate, piece), band_of(piece), exact, stable)


def _hermitian(packed: object) -> Array:
    lower, upper = np.tril(np.array(packed, dtype=float)), np.triu(np.array(packed, dtype=float), 1)
    matrix: Array = lower + np.tril(lower, -1).T + 1j * (upper - upper.T)
    return matrix


def _form(U: System, certificate: Record, piece: Record) -> Form:
    tied = {index: tie[0] for tie in certificate["tied"] for index in tie}
    parts = []
    rows = zip(certificate["blocks"], piece["D"], piece["G"], piece["centres"], piece["radii"], strict=True)
    for k, (block, packed_D, packed_G, centre, radius) in enumerate(rows):
        D, G, w, z = _hermitian(packed_D), _hermitian(packed_G), block["rows"], block["columns"]
        require(D.shape == G.shape == (block["repeats"],) * 2, f"the scalings of block {k + 1} have the wrong size")
        require(np.isfinite([D, G]).all() and balls.is_definite(D), f"D is not positive definite for block {k + 1}")
        require(not G.any() or (block["type"] == "real" and k not in tied), f"block {k + 1} has a G but is not real")
        require(w == z == 1 or not (centre or block["type"] == "real"), f"block {k + 1} is not a scalar")
        shared = packed_D == piece["D"][tied.get(k, k)] and (k not in tied or D.shape == (1, 1))
        require(shared, "the scalings of time-varying blocks are not constant")
        copies = np.eye(block["repeats"])
        matrices = (D, np.eye(w)), (D, np.eye(z)), (G, np.eye(w, z)), (centre * copies, np.eye(w, z))
        parts.append([*(np.kron(*pair) for pair in matrices), np.kron(radius * copies, np.eye(z))])
    D_w, D_z, G, centres, radii = (block_diag(*column) for column in zip(*parts, strict=True))
    T = np.block([[np.eye(len(D_w)), -centres], [0 * centres.T, radii]])
    return Form(U, T, np.block([[D_w, -1j * G], [1j * G.conj().T, -D_z]]))
