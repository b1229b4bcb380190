"""A state-space model of few states for a large descriptor model, with a measured error."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, lapack
from scipy.sparse.linalg import splu

from robustkit.errors import ModelError
from robustkit.model.floating.inexactness import FASTEST, MAGNIFICATION, Converted, Inexactness
from robustkit.model.floating.pencils import ModalForm, Part, Pencil
from robustkit.numerics.arrays import Array
from robustkit.numerics.statespace import StateSpace
from robustkit.numerics.tolerances import EPSILON, TINY

_ALL_KEPT = 150  # finite modes, up to which none is condensed
_MOST_DENSE = 1000  # states of a model without good eigenvectors, which is kept whole
_SLOWEST_KEPT = 12
_LEAST_DAMPING = 1e-5  # of a mode that may be condensed: well clear of the axis
_TRUNCATIONS = 1e-13, 1e-12, 1e-11  # of a group's greatest Hankel singular value. The least may keep unstable noise
_WORTH_IT = 0.7  # a group that would keep more of its states keeps its modes
_WORST_ERROR, _LEAST_ERROR = 1e-5, 1e-11
_DEEP = 1e-3  # an error is relative to the response, but to no less than this share of the modes' own terms
_POINTS_A_DECADE, _RESONANCES, _BEYOND = 3, 12, 100
_FAR_STEP, _FAR_POINTS = 3, 14  # above the poles, where a sum of modes cancels more and more
_ERROR_CEILING = 100.0  # a relative error beyond which its size tells nothing more
_SLOW_ERROR, _NEARLY_ZERO = 1e-11, 1e-6  # times the shift: the error of a simple slow pole, and of a repeated one at 0


def converted(pencil: Pencil) -> Converted:
    """Its finite modes in real modal form. In a large model, each decade of stable ones is cut by balanced truncation.

    A decade is cut against its own gain, so the error stays relative however stiff the model is. The result is compared
    with sparse solves of the model as it was given. That is a measurement at the likeliest places, and not a bound.
    """
    try:
        found = _condensed(pencil, pencil.modal_form())
    except np.linalg.LinAlgError:  # it has too few eigenvectors
        found = None
    if not (found and found.inexactness.error < _WORST_ERROR) and len(pencil.B) <= _MOST_DENSE:
        found = _condensed(pencil, pencil.modal_form(coupled=True))
    if found is None or not found.inexactness.error < _WORST_ERROR:
        raise ModelError(
            f"its modes are too ill-conditioned for floating point to give its response within {_WORST_ERROR:g}. "
            "Reduce it first, or save it without E."
        )
    return found


def _condensed(pencil: Pencil, form: ModalForm) -> Converted:
    upper = np.flatnonzero(form.poles.imag >= 0)
    upper = upper[np.argsort(-form.poles.real[upper])]
    poles = form.poles[upper]
    fastest = FASTEST * form.shift
    safe = (-poles.real > _LEAST_DAMPING * np.abs(poles) + _NEARLY_ZERO * form.shift) & (len(form.poles) > _ALL_KEPT)
    safe &= -poles.real > np.abs(poles) ** 2 / fastest
    safe[:_SLOWEST_KEPT] = False
    decades = np.floor(np.log10(np.abs(poles) + (poles == 0)))
    parts, lost = [form.coupled, _real_form(form, upper[~safe])], [np.zeros(0, complex)]
    for decade in np.unique(decades[safe]):
        group = upper[safe & (decades == decade)]
        short = _truncated(form, group)
        parts.append(short or _real_form(form, group))
        lost += [form.poles[group], np.linalg.eigvals(short[0])] if short else []
    A, B, C = zip(*parts, strict=True)
    system = StateSpace(block_diag(*A), np.vstack(B), np.hstack(C), form.polynomial[0])
    gone = np.concatenate(lost)
    decay, damping = (float(each.min(initial=np.inf)) / 2 for each in (-gone.real, -gone.real / np.abs(gone)))
    error, rolled_off = _measured_error(pencil, form, parts, decay, damping)
    every = np.r_[np.linalg.eigvals(form.coupled[0]), poles]
    sizes = np.abs(every)
    at_zero = sizes < _NEARLY_ZERO * form.shift
    at_zero[: len(form.coupled[0])] |= bool(len(poles))  # beside other modes, only those at 0 are coupled
    slowest = sizes[~at_zero].min(initial=form.shift)
    blur = _SLOW_ERROR * form.shift + 2 * sizes[at_zero].max(initial=0) + MAGNIFICATION * error * slowest
    return Converted(
        system,
        form.polynomial[1:],
        len(form.poles) + len(form.coupled[0]),
        Inexactness(
            error,
            float(blur),
            fastest,
            decay,
            damping,
            tuple(every[every.imag > np.abs(every.real)].tolist()),
            rolled_off,
        ),
    )


def _balanced_modes(form: ModalForm, modes: Array) -> tuple[Array, Array, Array]:
    """Each with rows of B and columns of C of one norm."""
    B, C = form.B[modes], form.C[:, modes]
    into, out = np.linalg.norm(B, axis=1), np.linalg.norm(C, axis=0)
    both = (into > 0) & (out > 0)
    scale = np.sqrt(np.where(both, out, 1) / np.where(both, into, 1))
    return form.poles[modes], B * scale[:, None], C / scale


def _real_form(form: ModalForm, modes: Array) -> Part:
    """For modes on and above the real axis. One above it stands for a pair, with the states √2 Re x and √2 Im x."""
    poles, B, C = _balanced_modes(form, modes)
    pairs = np.flatnonzero(poles.imag > 0)
    weights, order = np.where(poles.imag > 0, np.sqrt(2), 1), np.argsort(np.r_[: len(poles), pairs], kind="stable")
    A, seconds = np.diag(np.r_[poles.real, poles.real[pairs]]), len(poles) + np.arange(len(pairs))
    A[pairs, seconds], A[seconds, pairs] = -poles.imag[pairs], poles.imag[pairs]
    B, C = B * weights[:, None], C * weights
    return (
        A[np.ix_(order, order)],
        np.vstack([B.real, B.imag[pairs]])[order],
        np.hstack([C.real, -C.imag[:, pairs]])[:, order],
    )


def _gramian_factor(poles: Array, B: Array) -> Array:
    """Z with Z Zᵀ the Gramian of `_real_form`. In complex modal coordinates it is a Cauchy matrix."""
    pairs = np.flatnonzero(poles.imag)
    weights, order = np.where(poles.imag, np.sqrt(2), 1), np.argsort(np.r_[: len(poles), pairs], kind="stable")
    B = B * weights[:, None]
    mixed, plain = -(B @ B.conj().T) / (poles[:, None] + poles.conj()), -(B @ B.T) / (poles[:, None] + poles)
    cross = (plain - mixed).imag[:, pairs]
    P = np.block([[(mixed + plain).real, cross], [cross.T, (mixed - plain).real[np.ix_(pairs, pairs)]]]) / 2
    factor, pivots, rank, _ = lapack.dpstrf(P[np.ix_(order, order)], lower=1, tol=EPSILON * P.diagonal().max())
    Z: Array = np.tril(factor)[np.argsort(pivots), :rank]
    return Z


def _truncated(form: ModalForm, modes: Array) -> Part | None:
    """Square-root balanced truncation, with every input and output counting alike. None if it saves little."""
    into, out = (np.linalg.norm(each, axis=0) for each in (form.B[modes], form.C[:, modes].T))
    into, out = np.where(into > 0, into, 1), np.where(out > 0, out, 1)
    scaled = replace(form, B=form.B / into, C=form.C / out[:, None])
    (poles, modal_B, modal_C), (A, B, C) = _balanced_modes(scaled, modes), _real_form(scaled, modes)
    reached, seen = _gramian_factor(poles, modal_B), _gramian_factor(poles.conj(), modal_C.conj().T)
    left, values, right = np.linalg.svd(seen.T @ reached, full_matrices=False)
    for level in _TRUNCATIONS:
        kept = values > level * values.max(initial=0)
        V, W = (each[:, kept] / np.sqrt(values[kept]) for each in (reached @ right.T, seen @ left))
        if kept.sum() <= _WORTH_IT * len(A) and (np.linalg.eigvals(short := W.T @ A @ V).real < 0).all():
            return short, W.T @ B * into, out[:, None] * C @ V
    return None


def _measured_error(
    pencil: Pencil, form: ModalForm, parts: list[Part], decay: float, damping: float
) -> tuple[float, tuple[tuple[float, float, float], ...]]:
    """On the axis from below the slowest pole to above the fastest, and at the sharpest and the strongest resonances.

    Where modes were condensed, also along the edges of the region in which the poles of a loop are trusted.
    It also gives the bands between those frequencies on which the response has rolled off into its error.
    """
    poles = form.poles if len(form.poles) else np.linalg.eigvals(form.coupled[0])
    poles = poles[np.abs(poles) > _NEARLY_ZERO * form.shift]
    sizes = np.abs(poles) if len(poles) else np.array([form.shift])
    low, high = sizes.min() / np.sqrt(_BEYOND), sizes.max() * np.sqrt(_BEYOND)
    grid = np.geomspace(low, high, int(_POINTS_A_DECADE * np.log10(high / low)) + 2)
    ringing = (form.poles.imag > np.abs(form.poles.real)) & (form.poles.imag > low)
    peaks = (np.linalg.norm(form.B, axis=1) * np.linalg.norm(form.C, axis=0))[ringing]
    widths = np.maximum(np.abs(form.poles.real), _LEAST_DAMPING * form.poles.imag)[ringing]
    tops = form.poles.imag[ringing] + widths
    chosen = {k for ranking in (widths / tops, -peaks / widths) for k in np.argsort(ranking)[:_RESONANCES]}
    points = 1j * np.r_[grid, tops[sorted(chosen)]]
    if decay < np.inf:
        points = np.r_[
            points, 1j * grid[::2] - np.minimum(decay, grid[::2]), grid[::2] * (1j - damping / np.sqrt(1 - damping**2))
        ]
    true, ours = _responses(pencil, form, parts, points)
    terms = np.array([np.abs(form.C / (s - form.poles)) @ np.abs(form.B) for s in points])
    size = np.abs(true) + _DEEP * np.minimum(terms if len(form.poles) else np.inf, np.abs(true).max(axis=0))
    size += _DEEP**2 * np.sqrt(size.max(axis=2)[:, :, None] * size.max(axis=1)[:, None]) + TINY
    error = max(float((np.abs(ours - true) / size).max()), _LEAST_ERROR)
    far = grid[-1] * _FAR_STEP ** np.arange(1.0, _FAR_POINTS + 1)
    far_true, far_ours = _responses(pencil, form, parts, 1j * far)
    true, ours = np.r_[true[: len(grid)], far_true], np.r_[ours[: len(grid)], far_ours]
    own = np.abs(ours - true) / (np.abs(ours) + TINY) * true.any(axis=0)  # an entry may be zero throughout
    own = np.minimum(np.nan_to_num(own.max(axis=(1, 2)), nan=_ERROR_CEILING), _ERROR_CEILING)
    worst = np.r_[own[0], own, max(own[-1], 1) if own[-1] > 2 * max(own[-2], error) else own[-1]]
    ends = np.r_[0, grid, far, np.inf].tolist()
    bands = zip(ends[:-1], ends[1:], np.maximum(worst[:-1], worst[1:]).tolist(), strict=True)
    return error, tuple(each for each in bands if each[2] > error)


def _responses(pencil: Pencil, form: ModalForm, parts: list[Part], points: Array) -> tuple[Array, Array]:
    """That of the file, and ours."""
    ours = sum(each * points[:, None, None] ** j for j, each in enumerate(form.polynomial))
    return np.array([pencil.response(s) for s in points]), ours + sum(_response(part, points) for part in parts)


def _response(part: Part, points: Array) -> Array:
    A, B, C = part
    if not len(A):
        return np.zeros((len(points), len(C), B.shape[1]))
    one, matrix = sparse.eye_array(len(A)), sparse.csc_array(A)
    return np.array([C @ splu(sparse.csc_array(s * one - matrix)).solve(B + 0j) for s in points])
