"""The rests of a Legendre projection, against a convolution on a fine grid."""

import numpy as np
import pytest
from numpy.polynomial.legendre import legvander
from scipy.linalg import expm, toeplitz

from robustkit.model.exact import matrices as exact
from robustkit.model.time.projection import Channels, Jump, coupling, response

POINTS = 400
TIMES = (np.arange(POINTS) + 0.5) / POINTS


def drawn(seed, speed):
    random = np.random.default_rng(seed)
    parts = speed * (random.normal(size=(3, 3)) - np.eye(3)), *(random.normal(size=s) for s in ((3, 2), (2, 3)))
    return [*(part.round(2) for part in parts), 0.1 * random.integers(2, size=(2, 2))]


def rest(terms):
    """The projection that takes out the first Legendre polynomials."""
    basis = np.linalg.qr(legvander(2 * TIMES - 1, terms - 1))[0]
    return np.eye(POINTS) - basis @ basis.T


@pytest.mark.parametrize(
    ("seed", "speed", "terms"), [(0, 0.01, (1, 1)), (1, 1, (1, 3)), (2, 3, (4, 2)), (3, 1, (2, 2))]
)
def test_the_coupling_bounds_the_gain_between_rests(seed, speed, terms):
    A, B, C, D = parts = drawn(seed, speed)
    bounds = coupling(Channels(*map(exact.from_floats, parts), terms))
    kernel = np.array([C @ expm(A * k / POINTS) @ B for k in range(POINTS)]) / POINTS
    kernel[0] = kernel[0] / 2 + D
    for i, j in np.ndindex(2, 2):
        gain = np.linalg.norm(rest(terms[i]) @ np.tril(toeplitz(kernel[:, i, j])) @ rest(terms[j]), 2)
        assert gain <= bounds[i, j] < np.inf


def test_the_rest_of_a_response_has_the_stated_energy():
    A, B, C, D = parts = drawn(1, 1)
    system, step = Channels(*map(exact.from_floats, parts), (2, 1)), np.array([[1.0], [0], [-2]])
    jump = Jump(exact.number(0.25), exact.from_floats(step), exact.from_floats(np.array([[0.5], [0]])))
    root = exact.to_floats(response(system, [jump])[1])
    sources = np.array([1, -2, 0.5, 0.7, -1.5])  # the velocity, w₁ of the first channel, and the jump
    w = np.outer(sources[3] * (2 * TIMES - 1), [1, 0])
    drive = sources[:3] + w @ B.T + sources[4] * (TIMES > 0.25)[:, None] * step.T
    x, z, half = np.zeros(3), [], expm(A / 2 / POINTS)
    for k in range(POINTS):
        z.append(C @ (half @ x + drive[k] / 2 / POINTS) + D @ w[k] + [0.5 * sources[4] * (TIMES[k] > 0.25), 0])
        x = half @ (half @ x + drive[k] / POINTS)
    energy = sum(np.mean((rest(terms) @ each) ** 2) for terms, each in zip((2, 1), np.transpose(z), strict=True))
    assert np.sum((root @ sources) ** 2) == pytest.approx(energy, rel=1e-3)
