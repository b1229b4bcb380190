"""Weights and `cover` in sampled loops, against the conversions of python-control."""

import math
import re

import control
import numpy as np
import pytest

import robustkit
from tests.support import assert_brackets, check, peak

s, STEP = control.tf("s"), 0.1
CIRCLE = np.exp(1j * np.linspace(1e-3, np.pi - 1e-3, 20_000))
FLEX = "66^2/(s^2 + 0.5*s + 66^2)"  # aliases to 3.2 rad/s
METHODS = {"euler_forward": "euler", "euler_backward": "backward_diff", "tustin": "tustin", "zoh": "zoh"}
UNSTABLE = {"sample_time": 0.01, "systems": {"G": "1/(s - 1)"}, "plant": "G", "controller": 5}


def sampled(text, method="zoh"):
    system = eval(text.replace("^", "**"), {"s": s}) * s**0
    return control.c2d(system, STEP, METHODS[method])(CIRCLE) if system.poles().size else system(CIRCLE)


def fitted(spec, **entry):
    """The note, and the text of the weight."""
    spec = {"sample_time": STEP, "controller": 0.1, **spec, "uncertainty": {"d": entry}}
    report = robustkit.verify({**spec, "requirements": {"NS": {"check": "nominal_stability"}}})
    note = next(note for note in report.specs[0]["notes"] if "write weight" in note)
    return note, re.search("write weight: (.*)", note)[1]


def assert_covers(weight, error):
    assert 0.97 < (np.abs(error) / np.abs(weight)).max() <= 1 + 1e-6


@pytest.mark.parametrize("plant", ["G", "3*G", "G + 1/(s + 5)", "G*exp(-0.2*s)"])
def test_a_term_of_the_plant_is_held_on_its_own(plant):
    spec = {"systems": {"G": "1/(s + 1)"}, "plant": plant}
    note, weight = fitted(spec, kind="additive", applies_to="G", cover=[f"{FLEX}/(s + 1)"])
    assert_covers(sampled(weight, "tustin"), sampled(f"{FLEX}/(s + 1)") - sampled("1/(s + 1)"))
    assert "as held by the loop, at all frequencies" in note


def test_a_factor_of_the_plant_is_held_with_the_others():
    spec = {"systems": {"A": "20/(s + 20)"}, "plant": "A/(s + 1)"}
    _, weight = fitted(spec, kind="input_multiplicative", applies_to="A", cover=[FLEX])
    assert_covers(sampled(weight, "tustin"), sampled(f"{FLEX}/(s + 1)") / sampled("20/((s + 20)*(s + 1))") - 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("part", ["controller", "sensor", "prefilter"])
def test_other_parts_are_emulated_as_the_loop_says(part, method):
    spec = {"plant": "0.1/(s + 1)", part: "2/(s + 2)", "discretize": method}
    _, weight = fitted(spec, kind="additive", applies_to=part, cover=["15/(s + 12)"])
    assert_covers(sampled(weight, "tustin"), sampled("15/(s + 12)", method) - sampled("2/(s + 2)", method))


@pytest.mark.parametrize("method", ["euler_forward", "euler_backward", "tustin"])
def test_a_factor_of_an_emulated_part_is_covered_as_it_is_emulated(method):
    spec = {"systems": {"F": "2/(s + 2)"}, "plant": "1/(s + 1)", "controller": "F/(s + 3)", "discretize": method}
    _, weight = fitted(spec, kind="additive", applies_to="F", cover=["15/(s + 12)"])
    assert_covers(sampled(weight, "tustin"), sampled("15/(s + 12)", method) - sampled("2/(s + 2)", method))


@pytest.mark.parametrize(
    ("listed", "values"),
    [("1/z", 1 / CIRCLE), ("exp(-0.2*s)", CIRCLE**-2), ("9/(s + 9)", sampled("9/(s + 9)", "tustin"))],
)
def test_a_static_sensor_is_sampled_too(listed, values):
    _, weight = fitted({"plant": "1/(s + 1)", "sensor": 1}, kind="additive", applies_to="sensor", cover=[listed])
    assert_covers(sampled(weight, "tustin"), values - 1)


def test_a_listed_model_may_be_written_in_terms_of_the_plant():
    # Half a sample of delay makes a held integrator the mean of itself and itself one sample later.
    _, weight = fitted({"plant": "1/s"}, kind="output_multiplicative", cover=["plant*exp(-0.05*s)"])
    assert_covers(sampled(weight, "tustin"), (1 / CIRCLE - 1) / 2)


def test_the_note_says_that_parameters_are_nominal():
    spec = {"parameters": {"k": {"nominal": 1, "percent": 10}}, "plant": "k/(s + 1)"}
    assert "parameters at their nominal values" in fitted(spec, kind="additive", cover=["1/(s + 2)"])[0]


def test_a_cover_that_the_loop_cannot_honour_is_refused():
    with pytest.raises(robustkit.SpecError, match="cannot emulate a delay of a fraction"):
        fitted({"plant": "1/(s + 1)", "sensor": 1}, kind="additive", applies_to="sensor", cover=["exp(-0.05*s)"])


def test_a_cover_on_a_system_that_is_held_twice_decides_nothing():
    spec = {"sample_time": STEP, "systems": {"G": "1/(s + 1)"}, "plant": "G*G", "controller": 0.1}
    spec["uncertainty"] = {"d": {"kind": "input_multiplicative", "applies_to": "G", "cover": ["2/(s + 2)"]}}
    result = check("robust_stability", spec)
    assert result.verdict == "inconclusive"
    assert "Apply 'd' to 'plant', and list whole models" in result.message


def test_an_error_between_the_factors_of_a_held_plant_proves_nothing():
    spec = {"sample_time": STEP, "systems": {"A": "20/(s + 20)"}, "plant": "A/(s + 1)", "controller": 0.01}
    spec["uncertainty"] = {"d": {"kind": "additive", "applies_to": "A", "cover": ["10/(s + 10)"]}}
    assert check("robust_stability", spec).verdict == "inconclusive"


@pytest.mark.parametrize(
    ("target", "weight"), [("plant", "0.1*plant"), ("plant", "0.1*G"), ("G", "0.1*G"), ("plant", "0.1*plant/z")]
)
def test_the_plant_in_a_weight_is_the_held_plant(target, weight):
    # Then M is a tenth of T, whose peak is 5/4, at zero frequency.
    spec = {**UNSTABLE, "uncertainty": {"d": {"kind": "additive", "applies_to": target, "weight": weight}}}
    assert_brackets(check("robust_stability", spec), 0.125)


def test_a_filter_beside_the_held_plant_is_emulated():
    spec = {"sample_time": STEP, "plant": "1/(s + 1)", "controller": 8}
    weight, P = "plant*s/(s + 30)", sampled("1/(s + 1)")
    peak = np.abs(sampled("s/(s + 30)", "tustin") * P / (1 + 8 * P)).max()
    assert_brackets(
        check("nominal_performance", spec, of="S", weight="plant", input_weight="s/(s + 30)"), peak, error=1e-6
    )
    uncertain = {**spec, "uncertainty": {"d": {"kind": "additive", "input_weight": weight}}}
    assert_brackets(check("robust_stability", uncertain), 8 * peak, error=1e-6)


def test_the_controller_in_its_own_weight_is_emulated_as_the_loop_says():
    spec = {"sample_time": STEP, "plant": "1/(s + 1)", "controller": "3 + 4/s", "discretize": "euler_forward"}
    spec["uncertainty"] = {"d": {"kind": "additive", "applies_to": "controller", "weight": "0.2*controller"}}
    L = sampled("1/(s + 1)") * sampled("3 + 4/s", "euler_forward")
    assert_brackets(check("robust_stability", spec), 0.2 * np.abs(L / (1 + L)).max(), error=1e-4)


def test_a_pinned_block_of_the_held_system_acts_on_the_samples():
    entry = {"kind": "input_multiplicative", "applies_to": "G", "weight": "0.5*s/(s + 20)"}
    spec = {"sample_time": STEP, "systems": {"G": "1/(s + 1)"}, "plant": "G", "uncertainty": {"d": entry}}
    spec["requirements"] = {"NS": {"check": "nominal_stability"}}
    (result,) = robustkit.verify(spec, overrides={"d": 1}).results
    expected = sampled("1/(s + 1)") * (1 + sampled(entry["weight"], "tustin"))
    assert result.closed_loop["y", "u"](CIRCLE) == pytest.approx(expected, rel=1e-6)


def test_a_system_that_the_prefilter_inverts_is_covered_in_the_plant():
    spec = {"systems": {"G": "1/(s + 1)"}, "plant": "G", "prefilter": "1/(G*(s + 2))"}
    note, weight = fitted(spec, kind="additive", applies_to="G", cover=[f"{FLEX}/(s + 1)"])
    assert_covers(sampled(weight, "tustin"), sampled(f"{FLEX}/(s + 1)") - sampled("1/(s + 1)"))
    assert "in the plant (not in the prefilter)" in note


LAG = {"sample_time": 1, "systems": {"G": "1/(s + 1)", "H": "1/(s + 1)*eye(2)"}, "controller": 1.8}
BLOCK, ADDED = {"kind": "block"}, {"kind": "additive", "applies_to": "G", "weight": "0.3*G"}


@pytest.mark.parametrize(
    ("plant", "block"),
    [
        ("G + 0.3*G*D", BLOCK),
        ("G + D*0.3*G", BLOCK),
        ("G + D", BLOCK | {"weight": "0.3*G"}),
        ("1*G", ADDED),
        ("H + 0.3*D*H", BLOCK | {"size": [2, 2]}),
    ],
)
def test_a_copy_of_the_plant_beside_a_block_is_held_too(plant, block):
    # The held plant is b/(z - p), with p = 1/e and b = 1 - p. mu is 0.3 |T| at z = -1.
    spec, p = LAG | {"plant": plant, "uncertainty": {"D": block}}, math.exp(-1)
    assert_brackets(check("robust_stability", spec), 0.3 * 1.8 * (1 - p) / (1 + p - 1.8 * (1 - p)))


def test_a_copy_of_the_plant_in_a_feedback_round_it_is_held_too():
    # M is 0.3 G S, which peaks at z = -1.
    spec, p = LAG | {"plant": "G*inv(1 - 0.3*D*G)", "uncertainty": {"D": BLOCK}}, math.exp(-1)
    assert_brackets(check("robust_stability", spec), 0.3 * (1 - p) / (1 + p - 1.8 * (1 - p)))


@pytest.mark.parametrize(
    ("keys", "block"),
    [
        ({"plant": "2*G"}, {"kind": "input_multiplicative", "applies_to": "G", "weight": 0.9}),
        ({"plant": "2*G*(1 + 0.9*D)"}, BLOCK),
        ({"plant": "2*G + (s + 4)/(s + 2)*D"}, BLOCK),
        ({"plant": "2*G", "controller": "2/(s + 4)*(1 + 1.5*D)", "discretize": "euler_backward"}, BLOCK),
    ],
)
def test_a_pinned_block_acts_where_the_uncertain_one_does(keys, block):
    spec = {
        "sample_time": 1,
        "systems": {"G": "exp(-s)/(s + 1)"},
        "controller": 0.5,
        "uncertainty": {"D": block},
    } | keys
    spec["requirements"] = {"NS": {"check": "nominal_stability"}, "RS": {"check": "robust_stability"}}
    example = robustkit.verify(spec)["RS"].counterexample
    assert robustkit.verify(spec, overrides=example.settings)["NS"].verdict == "fail"


def test_a_delay_is_not_moved_past_a_varying_gain():
    # With a sample of delay at e, x+ = x - 0.2 k(t - 1)/k(t) x(t - 1), which doubles if k alternates.
    parameters = {"k": {"nominal": 1, "range": [0.2, 5], "time_varying": True}}
    spec = {"sample_time": 0.1, "parameters": parameters, "plant": "1/s", "sensor": "k", "controller": "2/k"}
    result = check("delay_margin", spec, at="e", worst_case=True, min=0.5)
    assert result.verdict != "pass"
    assert result.lower <= 0.1


@pytest.mark.parametrize("model", ["(s + 3)*exp(-0.3*s)/(s + 1)^2", "(s + 3)*a/(s + 1)^2"])
def test_a_copy_is_held_with_its_zeros(model):
    spec = {"sample_time": 0.5, "systems": {"G": model}, "controller": 1, "uncertainty": {"D": BLOCK}}
    spec["parameters"] = {"a": {"nominal": 1, "percent": 1}}
    added, factored = (check("robust_stability", spec | {"plant": p}) for p in ("G + 0.3*G*D", "G*(1 + 0.3*D)"))
    assert_brackets(added, factored.lower, width=0.01, error=0.01)


@pytest.mark.parametrize("pinned", [{}, {"k": 0}, {"E": 0}])
def test_a_pinned_value_changes_the_reading_of_no_weight(pinned):
    spec = {"sample_time": STEP, "systems": {"G": "1/(s + 1)", "A": "1/(s + 2)", "W": "1/(s + 3)"}}
    spec |= {"plant": "G + k*A + W*E + (A + W)*D", "uncertainty": {"D": BLOCK, "E": BLOCK}}
    spec |= {"parameters": {"k": {"nominal": 0, "range": [-1, 1]}}}
    spec["requirements"] = {"NS": {"check": "nominal_stability"}}
    (result,) = robustkit.verify(spec, overrides=pinned | {"D": 1}).results
    expected = sampled("1/(s + 1)") + sampled("1/(s + 2)") + sampled("1/(s + 3)", "tustin")
    assert result.closed_loop["y", "u"](CIRCLE) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("block", "written"), [("[0 1; -1 0]", "[1 0.4; -0.4 1]"), ("[0 1; 1 0]", "[1 0.4; 0.4 1]")])
def test_a_delay_is_not_moved_past_a_block_that_mixes_channels(block, written):
    spec = {"sample_time": 0.5, "systems": {"G": {"A": [[-0.3, 0], [0, -1]], "B": [[1, 0.6], [-0.5, 1]]}}}
    spec |= {"controller": [[1.2, 0.2], [0, 2]], "requirements": {"DM": {"check": "delay_margin", "min": 0.447}}}
    uncertainty = {"D": {"kind": "input_multiplicative", "weight": 0.4}}
    pinned = robustkit.verify(spec | {"plant": "G", "uncertainty": uncertainty}, overrides={"D": block})["DM"]
    plain = robustkit.verify(spec | {"plant": f"G*{written}"})["DM"]
    assert pinned.lower <= plain.upper
    assert plain.lower <= pinned.upper


@pytest.mark.parametrize("model", ["1/(s + 1)", "1/s", "exp(-0.1*s)/(s + 1)"])
@pytest.mark.parametrize(
    ("plant", "block"),
    [
        ("G + G*W*D", BLOCK),
        ("G + G*D", BLOCK | {"weight": "W"}),
        ("G", {"kind": "additive", "weight": "WG"}),
        ("1*G", {"kind": "additive", "weight": "W*G"}),
    ],
)
def test_every_spelling_holds_the_plant_and_emulates_the_weight(model, plant, block):
    spec = {"sample_time": 0.1, "systems": {"G": model, "W": "0.15*s/(0.05*s + 1)", "WG": "W*G"}, "controller": 4}
    result = check("robust_stability", spec | {"plant": plant, "uncertainty": {"D": block}})

    def gain(s):
        z, p = np.exp(0.1 * s), math.exp(-0.1)
        L, w = (
            4 * (0.1 / (z - 1) if model == "1/s" else (1 - p) / (z - p) / z ** ("exp" in model)),
            20 * (z - 1) / (z + 1),
        )
        return abs(0.15 * w / (0.05 * w + 1) * L / (1 + L))

    assert_brackets(result, peak(gain, 1e-3, 10 * math.pi * (1 - 1e-9)), error=1e-6)


@pytest.mark.parametrize("method", ["euler_forward", "euler_backward"])
def test_a_weight_inside_an_emulated_part_keeps_tustins_rule(method):
    # At z = -1 the weight is 3, and |T| is 2 b/(1 + p - 2 b), with p = exp(-1/2) and b = 1 - p.
    spec = {"sample_time": 0.5, "discretize": method, "plant": "1/(s + 1)", "controller": 2}
    spec |= {"sensor": "1 + 3*s/(s + 8)*D", "uncertainty": {"D": BLOCK}}
    p = math.exp(-0.5)
    assert_brackets(check("robust_stability", spec), 6 * (1 - p) / (1 + p - 2 * (1 - p)))


def test_a_pin_that_frees_a_covered_block_fits_it_to_the_samples():
    # The listed model is held as b/(z - p) with p = exp(-5/3), and its pole p - 1.5 b is at -1.028.
    spec = {"sample_time": 0.5, "systems": {"G": "1/(s + 1)"}, "plant": "G*k", "controller": 1.5}
    spec["parameters"] = {"k": {"nominal": 1, "percent": 10, "time_varying": True}}
    spec["uncertainty"] = {"u": {"kind": "additive", "applies_to": "G", "cover": ["1/(0.3*s + 1)"]}}
    spec["requirements"] = {"RS": {"check": "robust_stability"}}
    assert robustkit.verify(spec, overrides={"k": 1})["RS"].verdict == "fail"


@pytest.mark.parametrize(
    ("plant", "block"),
    [
        ("G*(1 + W*D)", BLOCK),
        ("G + G*W*D", BLOCK),
        ("G + G*D", BLOCK | {"weight": "W"}),
        ("G + G*0.2*(s + 3)/(s + 1)*D", BLOCK),
    ],
)
@pytest.mark.parametrize("model", ["3.5/(s + 1)", "(s + 1)/(s*(s + 3))", {"A": [[-1]], "B": [[1]], "C": [[3.5]]}])
def test_a_weight_that_shares_a_pole_or_a_zero_with_the_plant_stays_a_weight(model, plant, block):
    spec = {"sample_time": 0.5, "systems": {"G": model, "W": "0.2*(s + 3)/(s + 1)"}, "controller": 1}
    G = control.c2d((s + 1) / (s * (s + 3)) if "s + 3" in model else 3.5 / (s + 1), 0.5)
    W = control.c2d(0.2 * (s + 3) / (s + 1), 0.5, "tustin")
    truth = np.abs(W(CIRCLE) * G(CIRCLE) / (1 + G(CIRCLE))).max()
    assert_brackets(check("robust_stability", spec | {"plant": plant, "uncertainty": {"D": block}}), truth, error=1e-4)


@pytest.mark.parametrize(
    ("plant", "factored", "size"),
    [
        ("H + H*V*D", "H*(eye(2) + V*D)", 2),
        ("G*A + G*0.3*D*A", "G*A*(1 + 0.3*D)", 1),
        ("G*E*A + 0.3*A*G*E*D", "G*E*A*(1 + 0.3*D)", 1),
    ],
)
def test_a_copy_that_is_multiplied_out_or_split_is_held_too(plant, factored, size):
    systems = {"G": "1/(s + 1)", "A": "1/(0.05*s + 1)", "E": "exp(-0.3*s)", "V": "diag(0.5, 0.3)"}
    systems["H"] = "[3/(s + 1), 0.5/(s + 2); 0.2/(s + 1), 3/(s + 1.5)]"
    spec = {"sample_time": 0.5, "systems": systems, "controller": 1, "uncertainty": {"D": BLOCK | {"size": [size] * 2}}}
    added, product = (check("robust_stability", spec | {"plant": each}) for each in (plant, factored))
    assert_brackets(added, product.lower, error=2e-3)


SYSTEMS = {"G": "4/(s + 1)", "A": "1/(0.2*s + 1)", "W": "0.5*(s + 0.2)/(s + 12)", "WG": "W*G", "N": "s + 2"}
SYSTEMS |= {"Q": "s^2 + 3*s + 1", "V": [["0.4*G", 0], [0, "0.4*A"]], "M": "diag(G + WG*D, A)"}
G_, A_, W_ = sampled(SYSTEMS["G"]), sampled(SYSTEMS["A"]), sampled(SYSTEMS["W"], "tustin")
GA, NQ = sampled("4/((s + 1)*(0.2*s + 1))"), sampled("(s + 2)/(s^2 + 3*s + 1)")


def added(weight, target="plant"):
    return {"kind": "additive", "applies_to": target, "weight": weight}


def report_on(plant, block, **keys):
    spec = {"sample_time": STEP, "systems": SYSTEMS, "plant": plant, "controller": 1, "uncertainty": {"D": block}}
    if block["kind"] != "block":
        spec["systems"] = {name: text for name, text in SYSTEMS.items() if name != "M"}
    return robustkit.verify(spec | {"requirements": {"RS": {"check": "robust_stability"}}} | keys)


@pytest.mark.parametrize(
    ("plant", "block", "nominal", "weight"),
    [
        ("2*G", added("0.4*G + 0.01", "G"), 2 * G_, 0.8 * G_ + 0.02),
        ("G + (0.4*G + 0.02)*D", BLOCK, G_, 0.4 * G_ + 0.02),
        ("G + A", added("W*G", "G"), G_ + A_, W_ * G_),
        ("M(1, 1)", BLOCK, G_, W_ * G_),
        ("G*(1 + 0.3*G*D)", BLOCK, G_, 0.3 * G_**2),
        ("G + 0.3*G*G*D", BLOCK, G_, 0.3 * G_**2),
        ("G*A", added("A*W*G"), GA, W_ * GA),
        ("G*A + WG*A*D", BLOCK, GA, W_ * GA),
        ("G*A", added("0.3*G"), GA, 0.3 * G_),
        ("G + A", added("0.3*G*A"), G_ + A_, 0.3 * G_ * A_),
        ("N/Q", added("0.3*N/Q"), NQ, 0.3 * NQ),
        ("N/Q", added("0.1*N/(s + 5)"), NQ, sampled("0.1*(s + 2)/(s + 5)", "tustin")),
        ("G*exp(-0.1*s)", added("0.3*G*exp(-0.1*s)"), G_ / CIRCLE, 0.3 * G_),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_names_decide_what_is_held_beside_a_block(plant, block, nominal, weight):
    report = report_on(plant, block)
    assert_brackets(report["RS"], np.abs(weight / (1 + nominal)).max(), error=1e-4)
    assert report["RS"].verdict != "inconclusive"
    assert not any("shares a pole" in note for note in report.specs[0]["notes"])


def test_a_weight_that_is_a_list_of_copies_is_held():
    truth = max(np.abs(0.4 * each / (1 + each)).max() for each in (G_, A_))
    assert_brackets(report_on("diag(G, A)", added("V"))["RS"], truth, error=1e-4)


@pytest.mark.parametrize("method", ["euler_backward", "zoh"])
def test_a_biproper_matrix_copy_is_sampled_as_its_part(method):
    systems = {"K": "diag(1 + 5/s, 0.5 + 1/s)", "W": "diag(0.5, 0.3)"}
    keys = {"systems": systems, "controller": "K + K*W*D", "discretize": method}
    result = report_on("diag(5/(s + 4), 1/(s + 1))", BLOCK | {"size": [2, 2]}, **keys)["RS"]
    L = sampled("5/(s + 4)") * sampled("1 + 5/s", method)
    assert_brackets(result, 0.5 * np.abs(L / (1 + L)).max(), error=1e-4)


@pytest.mark.parametrize(
    ("plant", "block"),
    [("G + 0.3/(s + 1)*D", BLOCK), ("G", added("0.3/(s + 1)")), ("4/(s + 1) + 0.075*G*D", BLOCK)],
)
def test_a_weight_that_may_be_meant_as_a_copy_is_emulated_with_a_note(plant, block):
    report = report_on(plant, block)
    assert_brackets(report["RS"], np.abs(sampled("0.3/(s + 1)", "tustin") / (1 + G_)).max(), error=1e-4)
    assert any("shares a pole with the plant" in note for note in report.specs[0]["notes"])


@pytest.mark.parametrize(
    "model", ["3/(s - 1)", "(3*s + 4)/(s^2 - s + 1)", "(5*s + 3)/(s - 1)^2", "(3*s + 2)/(s^2 + 1)"]
)
def test_two_holds_of_an_unstable_pole_share_it(model):
    systems = {"G": model, "A": "1/(0.01*s + 1)"}
    result = report_on("G*A", added("0.1*G"), systems=systems)["RS"]
    assert_brackets(result, np.abs(0.1 * sampled(model) / (1 + sampled(f"{model}/(0.01*s + 1)"))).max(), error=1e-4)


def test_two_holds_of_an_undamped_pole_lie_on_the_same_side_of_the_circle():
    listed = "2/(s^2 + 1)*(1 + 0.01*(s^2 + 1)/(s + 3)^2)"
    _, weight = fitted({"plant": "2/(s^2 + 1)"}, kind="additive", cover=[listed])
    assert (np.abs(sampled("0.02/(s + 3)^2")) <= np.abs(sampled(weight, "tustin"))).all()


def test_two_holds_share_the_poles_of_an_irreducible_factor_of_high_degree():
    # The last term moves the roots of the denominator a little, so that none is rational.
    model = "3*(s + 2)^8/((s - 1)*(s + 2)^8 + 0.001)"
    result = report_on("G*A", added("0.1*G"), systems={"G": model, "A": "1/(0.01*s + 1)"})["RS"]
    assert_brackets(result, 0.15, error=1e-4)  # a tenth of T, whose peak is 3/2, at zero frequency


def held_late(text, share):
    """Behind a delay of a share of a sample: a hold that is four times as fast, whose input steps that much later."""
    fast = control.c2d(control.ss(eval(text.replace("^", "**"), {"s": s})), STEP / 4)
    pushes = [np.linalg.matrix_power(fast.A, 3 - k) @ fast.B for k in range(4)]
    z, late = CIRCLE[:, None, None], round(4 * share)
    B = sum(push / z if k < late else push + 0 * z for k, push in enumerate(pushes))
    return (fast.C @ np.linalg.solve(z * np.eye(fast.nstates) - np.linalg.matrix_power(fast.A, 4), B)).ravel()


MORE = {name: SYSTEMS[name] for name in "GAW"} | {"F": "9/(s^2 + s + 400)", "L": "4*exp(-0.025*s)/(s + 1)"}
FA = sampled("9/((s^2 + s + 400)*(0.2*s + 1))")
EARLY, LATE = (held_late(SYSTEMS["G"], share) for share in (0.25, 0.75))


def judged(plant, block, overrides=None, **keys):
    spec = {"sample_time": STEP, "systems": MORE, "plant": plant, "controller": 1, "uncertainty": {"D": block}}
    rows = {"NS": {"check": "nominal_stability"}, "RS": {"check": "robust_stability"}}
    return robustkit.verify(spec | {"requirements": rows} | keys, overrides=overrides or {})


@pytest.mark.parametrize(
    ("plant", "block", "nominal", "weight"),
    [
        ("(G + F)*A", added("(0.1*G + W*F)*A"), GA + FA, 0.1 * GA + W_ * FA),
        ("(G + F)*A + A*(0.1*G*D + D*W*F)", BLOCK, GA + FA, 0.1 * GA + W_ * FA),
        ("(G + F)*A", added("W*F") | {"input_weight": "A"}, GA + FA, W_ * FA),
        ("G*A", added("G*(0.1*A + W*A)"), GA, (0.1 + W_) * GA),
        ("G*A", added("[G, W*G]*[0.1*A; A]"), GA, (0.1 + W_) * GA),
        ("G*(A + W*A*D)", BLOCK, GA, W_ * GA),
        ("G*A", added("W*G", "G"), GA, W_ * GA),
        ("G*A + G*(1 + W*A*D)", BLOCK, GA + G_, W_ * GA),
        ("G*exp(-0.025*s)", added("G*exp(-0.025*s)*(exp(-0.05*s) - 1)"), EARLY, LATE - EARLY),
        ("L", added("L*(exp(-0.05*s) - 1)"), EARLY, LATE - EARLY),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_term_is_read_multiplied_out(plant, block, nominal, weight):
    result = judged(plant, block)["RS"]
    assert_brackets(result, np.abs(weight / (1 + nominal)).max(), error=1e-4)
    assert result.verdict != "inconclusive"


@pytest.mark.parametrize("weight", ["Q*diag(W*A, 0.2*A)", "Q*diag(W, 0.2)*V", "Q*[W, 0; 0, 0.2]*A"])
def test_matrices_are_multiplied_out_entry_by_entry(weight):
    systems = MORE | {"Q": "diag(4/(s + 1), 4/(s + 1))", "V": "diag(A, A)"}
    truth = max(np.abs(each * GA / (1 + GA)).max() for each in (W_, 0.2))
    assert_brackets(judged("Q*V", added(weight), systems=systems)["RS"], truth, error=1e-4)


@pytest.mark.parametrize(
    ("plant", "block", "cause"),
    [
        ("G*A", added("90*G*A*A"), "under a name of its own"),
        ("G*A", added("G/(A + W)"), "under a name of its own"),
        ("G*A", added("G") | {"input_weight": "A", "time_varying": True}, "next to each other"),
        ("diag(G, F)*diag(A, A)", added("G*" + "*".join(["(A + W*F)"] * 7)), "a name of its own"),
        ("L", {"kind": "input_multiplicative", "weight": "exp(-0.05*s) - 1"}, "no hold of its own"),
    ],
)
def test_a_term_with_no_one_reading_decides_nothing(plant, block, cause):
    report = judged(plant, block)
    assert (report["NS"].verdict, report["RS"].verdict) == ("pass", "inconclusive")
    assert cause in report["RS"].message
    assert judged(plant, block, {"D": 0})["NS"].verdict == "pass"
    with pytest.raises(robustkit.SpecError, match=cause):
        judged(plant, block, {"D": 1})


@pytest.mark.parametrize("target", ["G", "plant"])
def test_the_reference_reads_a_listed_model_before_it_is_sampled(target):
    block = {"kind": "additive", "applies_to": target, "cover": [f"{target}*exp(-0.05*s)"], "order": 1}
    rows = {"S": {"check": "worst_case_gain", "of": "S", "max": 9}}
    assert judged("G", block, requirements=rows)["S"].verdict == "pass"


def test_a_relative_error_at_a_zero_of_the_hold_is_unbounded():
    # The held 2/(s^2 + 1) is a multiple of z + 1.
    with pytest.raises(robustkit.SpecError, match="error is unbounded"):
        fitted({"plant": "2/(s^2 + 1)"}, kind="input_multiplicative", cover=["2/(s^2 + 1)/(0.03*s + 1)"], order=1)


F_ = sampled(MORE["F"])
ON_G = {"kind": "input_multiplicative", "applies_to": "G", "weight": "W"}


@pytest.mark.parametrize(
    ("plant", "block", "nominal", "weight"),
    [
        ("G + F", ON_G, G_ + F_, W_ * G_),
        ("G*(1 + W*D) - F", BLOCK, G_ - F_, W_ * G_),
        ("4/(s + 1)*(1 + W*D) + F", BLOCK, G_ + F_, W_ * G_),
        ("0.5*G + F", added("W*G", "G"), 0.5 * G_ + F_, 0.5 * W_ * G_),
        ("G*exp(-0.1*s) + F", added("W*G", "G"), G_ / CIRCLE + F_, W_ * G_ / CIRCLE),
        ("[G, F]*[1; 1]", added("W*G", "G"), G_ + F_, W_ * G_),
        ("(G + F)*A", ON_G, GA + FA, W_ * GA),
        ("G*(A + W*D)", BLOCK, GA, W_ * G_),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_block_is_brought_out_of_the_hold(plant, block, nominal, weight):
    result = judged(plant, block)["RS"]
    assert_brackets(result, np.abs(weight / (1 + nominal)).max(), error=1e-4)
    assert result.verdict != "inconclusive"
    rows = {"S": {"check": "nominal_performance", "of": "S", "max": 99}}
    pinned = judged(plant, block, {"D": 0.5}, requirements=rows)["S"]
    assert_brackets(pinned, np.abs(1 / (1 + nominal + 0.5 * weight)).max(), error=1e-4)


@pytest.mark.parametrize(("plant", "target", "held"), [("diag(G, F)", "G", G_), ("Q*A", "Q", GA)], ids=["entry", "Q*A"])
def test_a_block_is_brought_out_of_a_held_matrix(plant, target, held):
    result = judged(plant, ON_G | {"applies_to": target}, systems=MORE | {"Q": "diag(G, G)"})["RS"]
    assert_brackets(result, np.abs(W_ * held / (1 + held)).max(), error=1e-4)
    assert result.verdict == "pass"


def test_a_block_is_brought_out_of_a_matched_sum():
    # With one pole each and no zero, matching is the hold.
    result = judged("1/(z - 0.5)", ON_G, controller="0.1*(G + 2/(s + 1))", discretize="matched")["RS"]
    assert_brackets(result, np.abs(0.1 * W_ * G_ / (CIRCLE - 0.5 + 0.15 * G_)).max(), error=1e-4)


def test_a_hold_with_a_block_brought_out_shares_its_unstable_pole():
    systems = MORE | {"G": "3/(s - 1)", "F": "0.1/(s + 2)"}
    G, F = sampled(systems["G"]), sampled(systems["F"])
    result = judged("G + F", ON_G, systems=systems)["RS"]
    assert_brackets(result, np.abs(W_ * G / (1 + G + F)).max(), error=1e-4)


@pytest.mark.parametrize(
    ("plant", "block", "cause"),
    [
        ("G/(1 + A*(1 + W*D))", BLOCK, "in a divisor"),
        ("G*(1 + W*D)*A", BLOCK | {"time_varying": True}, "from between factors"),
        ("diag(G, F)*(eye(2) + D)*diag(A, A)", BLOCK | {"size": [2, 2]}, "from between factors"),
        ("(A + W*A*D)/(s + 1)", BLOCK, "outside its sum"),
        ("(s + 2)*(G + W*D)*0.1", BLOCK, "improper factor"),
    ],
)
def test_a_block_that_cannot_be_brought_out_decides_nothing(plant, block, cause):
    test_a_term_with_no_one_reading_decides_nothing(plant, block, cause)
