"""Blocks that repeat often: balancing, scalings that are shared over a band, and the cover that uses them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

import robustkit
from robustkit import ComplexScalar, FullBlock, RealScalar, mu_upper
from robustkit.mu.bounds import shared_scalings as solver
from robustkit.mu.bounds.balancing import balancing_bases, on_both_sides
from robustkit.mu.bounds.patterns import most_coupled, pattern_of
from robustkit.mu.peak import band_cover, band_trials
from robustkit.mu.peak.bracket import peak_mu
from robustkit.mu.peak.problem import MuProblem
from robustkit.mu.peak.regions import Region
from robustkit.mu.peak.search import Search
from robustkit.mu.structure import Scalings, Structure
from robustkit.numerics.goal import Goal
from robustkit.numerics.statespace import StateSpace
from tests.support import assert_brackets, check, complex_matrix

MIXED = Structure((RealScalar(3), ComplexScalar(2), FullBlock(2, 1, 2), RealScalar(), FullBlock(1, 3)))


def lags(count, seed=0):
    """M = V diag(g / (s + 1)) V⁻¹ against one real δ. Its poles are δ g - 1, so mu is the largest |g|, which is 0.8."""
    random = np.random.default_rng(seed)
    V = random.normal(size=(count, count))
    gains = np.r_[0.8, random.uniform(-0.7, 0.7, count - 1)]
    system = StateSpace(-np.eye(count), np.linalg.inv(V), V * gains, np.zeros((count, count)))
    return MuProblem(system, Structure((RealScalar(count),)))


def test_balancing_undoes_a_bad_basis():
    random, structure = np.random.default_rng(0), Structure((RealScalar(4), RealScalar(3)))
    good = np.array([np.linalg.qr(complex_matrix(random, 7, 7))[0] for _ in range(3)])  # no basis gets a norm below 1
    T = block_diag(*(random.normal(size=(n, n)) * np.geomspace(1, 1e4, n) @ random.normal(size=(n, n)) for n in (4, 3)))
    bad = T @ good @ np.linalg.inv(T)
    on_z, on_w = on_both_sides(balancing_bases(bad, structure), structure)
    assert np.linalg.norm(bad, 2, axis=(1, 2)).min() > 1e3
    assert np.linalg.norm(on_z @ bad @ np.linalg.inv(on_w), 2, axis=(1, 2)).max() < 2


def test_a_balancing_basis_commutes_with_every_kind_of_block():
    random = np.random.default_rng(1)
    on_z, on_w = on_both_sides(balancing_bases(complex_matrix(random, 2, *MIXED.shape), MIXED), MIXED)
    delta = MIXED.assemble([complex_matrix(random, block.rows, block.columns) for block in MIXED.blocks])
    assert on_w @ delta == pytest.approx(delta @ on_z)


def test_coupled_scalings_exist_just_above_the_bound_that_cvxpy_finds():
    M = complex_matrix(np.random.default_rng(0), *MIXED.shape)
    bound, pattern = mu_upper(M, MIXED.blocks, 1e-4, "cvxpy").value, pattern_of(MIXED, most_coupled(MIXED))
    above, below = (solver.shared_scalings(M[None] / (bound * factor), pattern, 1e-9) for factor in (1.01, 0.99))
    assert below.margin < 0 < above.margin
    assert pattern.scalings(above.x, MIXED).bound(M[None] / (bound * 1.01))[0] < 1


def test_scalings_that_two_frequencies_cannot_share():
    # Against a real δ, 2j needs a positive G and -2j a negative one.
    pattern, M = pattern_of(Structure((RealScalar(),)), 1), np.array([[[2j]], [[-2j]]])
    margins = [solver.shared_scalings(stack, pattern, 1e-9).margin for stack in (M[:1], M[1:], M)]
    assert margins[0] > 0 and margins[1] > 0 > margins[2]


@pytest.mark.parametrize("count", [4, 17, 50])
def test_one_parameter_that_repeats(count):
    peak = peak_mu(lags(count), Goal(0.02, (1.0,)))
    assert peak.lower == pytest.approx(0.8) and 0.8 < peak.upper <= 0.8 * 1.02


def test_threads_change_nothing():
    one, two = (peak_mu(lags(8), Goal(0.01, (1.0,), threads=threads)) for threads in (1, 3))
    assert one.upper == two.upper and [piece.band for piece in one.pieces] == [piece.band for piece in two.pieces]


@pytest.mark.parametrize("entries", [1.0, np.nan])
def test_a_solver_that_claims_success_proves_nothing(monkeypatch, entries):
    def boasting(M, pattern, least_margin):
        honest = solver.shared_scalings(M, pattern, least_margin)
        return replace(honest, x=entries * pattern.gradient(np.eye(pattern.size)), margin=1.0)

    monkeypatch.setattr(band_trials, "shared_scalings", boasting)
    monkeypatch.setattr("robustkit.mu.peak.repeats._seed", lambda *_: None)
    with np.errstate(all="ignore"):
        assert peak_mu(lags(9), Goal(0.02, (0.7,))).upper >= 0.8


def test_a_box_outside_the_set_is_kept_for_a_lower_level():
    # The box δ > 1.1 lies outside the set at level 1, and holds the δ = 1.25 that breaks level 0.75.
    problem = lags(4)
    halves = Region.whole(problem, problem.band, 0.0).split(0, 1.1, problem.band, (1.0, 1.0))
    first = band_cover.BandCover(problem, Goal(), Search(problem), 1.0)
    assert first.run(1e4, halves)
    second = band_cover.BandCover(problem, Goal(), Search(problem), 0.75)
    assert second.run(1e4, first.covered) and second.level > 0.8


def test_a_spent_budget_still_gives_a_finite_bound(monkeypatch):
    monkeypatch.setattr("robustkit.mu.peak.repeats.VERDICT_STEPS", 1)
    monkeypatch.setattr("robustkit.mu.peak.repeats.WIDTH_STEPS", 1)
    assert 0.8 < peak_mu(lags(12), Goal(1e-3, (0.8001,))).upper < np.inf


@pytest.mark.parametrize("unit", [1e-14, 1, 1e14])
def test_the_unit_of_a_gain_decides_nothing(unit):
    # Five equal lags k / (s + k) in a row pass a gain of 1, at zero frequency, for every k.
    spec = {"parameters": {"k": {"nominal": 2, "percent": 30}}, "plant": f"{unit}*(k/(s + k))^5", "controller": 0}
    assert_brackets(check("worst_case_gain", spec, of="plant", max=1.5 * unit), unit)


def test_a_varying_block_beside_a_much_repeated_parameter():
    # The block sees 0.5 (k / (s + k))^5, whose peak is 0.5 for every k. And k reaches zero at ten times its range.
    spec = {
        "parameters": {"k": {"nominal": 2, "percent": 10}, "g": {"nominal": 0, "plus_minus": 1, "time_varying": True}},
        "plant": "0.5*(k/(s + k))^5*g",
        "controller": 1,
    }
    result = check("robust_stability", spec, tolerance=0.02)
    assert result.verdict == "pass"
    assert_brackets(result, 0.5, width=0.05)


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize("repeats", [4, 9])
def test_a_varying_gain_moves_energy_between_bands_beside_a_repeated_parameter(quick, repeats):
    # The filters pass 1 and 3 rad/s with a gain of 1. With k = cos 2t, the input cos t comes out as 0.5 cos 3t.
    # No constant k gives more than 0.01.
    spec = {
        "parameters": {"p": {"nominal": 1, "percent": 1}, "k": {"nominal": 0, "plus_minus": 1, "time_varying": True}},
        "inputs": ["w"],
        "signals": {"a": "0.02*s/(s^2 + 0.02*s + 1)*w", "b": "k*a", "y": f"p^{repeats}*0.06*s/(s^2 + 0.06*s + 9)*b"},
        "requirements": {"row": {"check": "worst_case_gain", "from": "w", "to": "y", "max": 0.3, "tolerance": 0.02}},
    }
    result = robustkit.verify(spec, quick=quick)["row"]
    assert result.verdict == "inconclusive" and result.upper >= 0.5


def test_scalings_that_break_a_tie_do_not_fit():
    structure = Structure((ComplexScalar(), ComplexScalar()), ties=((0, 1),))
    equal, unequal = (np.diag([2.0, last])[None] + 0j for last in (2.0, 3.0))
    assert Scalings(equal, equal, 0 * equal).fit(structure)
    assert not Scalings(unequal, unequal, 0 * equal).fit(structure)
    assert not Scalings(-equal, -equal, 0 * equal).fit(structure)
