"""k/(s + 1)^3 under unit feedback is stable for k below 8, which gives each share in closed form."""

import re

import numpy as np
import pytest
from scipy import stats

import robustkit
from tests.support import check


def verify(k=None, that=None, more=None, that_="it", **keys):
    requirements = {"it": that or {"check": "nominal_stability"}, "p": {"check": "probability", "that": that_, **keys}}
    parameters = {"k": k or {"nominal": 5, "plus_minus": 5}}
    spec = {"parameters": parameters, "plant": "k/(s + 1)^3", "controller": 1, "requirements": requirements}
    return robustkit.verify({**spec, **(more or {})})


def counts(result):
    return tuple(map(int, re.search(r"(\d+) of (\d+) samples", result.message).groups()))


def test_the_bracket_is_the_exact_binomial_interval():
    result = verify(samples=300, confidence="99 %", min=0.6)["p"]
    interval = stats.binomtest(*counts(result)).proportion_ci(0.99, method="exact")
    assert (result.lower, result.upper) == pytest.approx((interval.low, interval.high))
    assert counts(result) == ((np.random.default_rng(0).random(300) < 0.8).sum(), 300)
    assert (result.verdict, result.evidence) == ("pass", "statistical")


def test_an_off_centre_range_is_sampled_uniformly_in_its_own_units():
    result = verify({"nominal": 1, "range": [0.5, 15.5]}, samples=300, confidence=0.999, min=0.9)["p"]
    assert result.lower < 0.5 < result.upper < 0.65
    assert result.verdict == "fail"


def test_a_truncated_normal():
    law = stats.truncnorm(-3, 3, loc=6, scale=2)
    result = verify({"nominal": 6, "plus_minus": 6}, samples=500, confidence=0.999, min=0, distribution="normal")["p"]
    assert 2 / 3 < result.lower < law.cdf(8) < result.upper


def test_the_worst_sample_is_a_counterexample_that_reproduces():
    example = verify(samples=200, min=0.95)["p"].counterexample
    assert 9.8 < example.parameters["k"] <= 10
    assert (
        check("nominal_stability", {"plant": f"{example.settings['k']}/(s + 1)^3", "controller": 1}).verdict == "fail"
    )


def test_the_seed_fixes_the_samples():
    first, again, other = (verify(samples=60, min=0.5, seed=seed)["p"].message for seed in (1, 1, 2))
    assert first == again != other


def test_an_open_verdict_says_how_many_samples_would_decide():
    """With no failure in n samples the lower end is 0.025^(1/n), which reaches 0.99 at n = 368."""
    result = verify({"nominal": 2, "plus_minus": 1}, samples=50, min=0.99)["p"]
    assert result.verdict == "inconclusive"
    assert "368 samples would decide" in result.message
    assert result.counterexample is None


def test_dynamic_blocks_get_stable_samples_inside_the_set():
    more = {"uncertainty": {"d": {"kind": "input_multiplicative", "weight": 0.9}}}
    that = {"check": "gang_of_four", "max": {"S": 2}}
    example = verify({"nominal": 2, "percent": 1}, that, more, samples=30, min=0.99, that_="it.S")["p"].counterexample
    block = example.blocks["d"]
    assert (block.poles().real < 0).all()
    assert 0.3 < abs(block(1j)) <= 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"min": 95}, "at most 1"),
        ({"min": 0.9, "samples": 0}, "whole number from 1"),
        ({"min": 0.9, "confidence": 95}, "from 0.5 to below 1"),
        ({"min": 0.9, "that_": "itt"}, "Did you mean 'it'"),
        ({"min": 0.9, "that_": "p"}, "about the whole set already"),
        ({"min": 0.9, "k": {"nominal": 1, "percent": 5, "time_varying": True}}, "constant in time"),
    ],
)
def test_bad_keys(keys, words):
    with pytest.raises(robustkit.SpecError, match=words):
        verify(**keys)
