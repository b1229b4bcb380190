"""The HTML page in a real browser, and the figures behind it."""

import hashlib
import json
import os
import shutil

import numpy as np
import pytest

import robustkit
from tests.support import ROOT

HOSTILE = "</title><script>document.title = 'run'</script> $\\frac{$ 日本"
SPEC = f"""robustkit: 1
name: {json.dumps(HOSTILE)}
extends: {json.dumps(str(ROOT / "specs" / "stage.yaml"))}
uncertainty:
  {json.dumps(HOSTILE)}: {{kind: output_multiplicative, weight: 0.1}}
requirements:
  PM: {{check: phase_margin, min: 45 deg, description: {json.dumps(HOSTILE)}}}
"""


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """The page, what it asked for and logged, and the spec."""
    from playwright.sync_api import sync_playwright

    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None and "CHROMIUM" not in os.environ:
        pytest.skip("it needs Chromium on PATH, or its path in CHROMIUM")
    spec = tmp_path_factory.mktemp("page") / "spec.yaml"
    spec.write_text(SPEC, encoding="utf-8")
    spec.with_suffix(".html").write_text(robustkit.verify(spec).to_html(), encoding="utf-8")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path or os.environ["CHROMIUM"])
        page, events = browser.new_page(offline=True), []
        page.on("request", lambda request: events.append(request.url))
        page.on("console", lambda message: events.append(message.text))
        page.goto(spec.with_suffix(".html").as_uri())
        yield page, events, spec
        browser.close()


def test_it_loads_nothing_and_runs_nothing(opened):
    page, events, spec = opened
    assert events == [spec.with_suffix(".html").as_uri()]
    assert page.locator("script").count() == 0
    assert page.inner_text("h1") == HOSTILE
    assert any(text.startswith("</title><script>") for text in page.locator("svg text").all_text_contents())


def test_the_verdict_comes_first_failures_on_top_and_provenance_last(opened):
    page, _, spec = opened
    assert page.inner_text(".outcome") == "FAIL 3 passed, 1 failed"
    assert page.locator("table.results td.id").all_inner_texts() == ["peak", "NS", "RS", "PM"]
    assert page.locator("h2").all_inner_texts() == ["Requirements", "Model", "Provenance"]
    assert hashlib.sha256(spec.read_bytes()).hexdigest() in page.inner_text("#provenance")
    assert "M-Δ structure of RS" in page.inner_text("#model")
    page.click("text=PM >> nth=0")
    assert page.inner_text(":target h3").startswith("PM")


def test_every_requirement_has_visible_plots(opened):
    page = opened[0]
    labels = [figure.get_attribute("aria-label") for figure in page.locator("figure").all()]
    assert {"peak: gains", "NS: poles", "RS: mu", "RS: sensitivity", "PM: nyquist", "PM: bode", "PM: nichols"} <= set(
        labels
    )
    assert all(figure.bounding_box()["height"] > 100 for figure in page.locator("figure svg").all())
    assert page.locator(".missing").count() == 0


@pytest.mark.parametrize(("media", "width"), [("screen", 380), ("print", 700), ("screen", 1280)])
def test_nothing_is_wider_than_a_phone_or_a_sheet(opened, media, width):
    page = opened[0]
    page.emulate_media(media=media)
    page.set_viewport_size({"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def curves(spec, requirement, name, panel=0):
    figure = robustkit.verify({**spec, "requirements": {"row": requirement}}).figures("row")[name]
    return {line.get_label(): np.array(line.get_data(), dtype=float) for line in figure.axes[panel].lines}


def test_a_narrow_peak_is_drawn_at_its_full_height():
    found = curves({"plant": "1/(s^2 + 2e-6*s + 1.21)"}, {"check": "nominal_performance"}, "gains")
    assert found["nominal"][1].max() == pytest.approx(1 / (2e-6 * 1.1), rel=1e-4)


LAG = {"parameters": {"k": {"nominal": 2, "plus_minus": 1}}, "plant": "k/(s + 1)^3", "controller": 1}


def test_nominal_and_worst_case_stand_under_the_inverse_weight():
    found = curves(LAG, {"check": "worst_case_gain", "of": "S", "weight": "1/(s + 2)"}, "gains")
    s = 1j * found["nominal"][0]
    for label, k in (("nominal", 2), ("worst case", 3)):
        assert found[label][1] == pytest.approx(np.abs(1 / (1 + k / (s + 1) ** 3)))
    assert found["1 / weight"][1] == pytest.approx(np.abs(s + 2))


def test_a_bode_plot_has_the_true_delay():
    frequencies, phase = next(
        iter(curves({"plant": "exp(-s)/s", "controller": 0.5}, {"check": "gain_margin", "min": 2}, "bode", 1).values())
    )
    assert phase == pytest.approx(-90 - np.degrees(frequencies))


def test_a_step_plot_is_the_response_with_its_limit():
    found = curves({"plant": "1/s", "controller": 2}, {"check": "overshoot", "max": 10}, "step")
    assert found["nominal"][1] == pytest.approx(1 - np.exp(-2 * found["nominal"][0]), abs=1e-9)
    assert found["limit"][1] == pytest.approx([1.1, 1.1])


def test_the_envelope_maps_the_slack():
    spec = {"plant": "a*b/(s + 1)", "sweep": {"a": [1, 2, 3], "b": [1, 2, 3]}}
    figure = robustkit.verify({**spec, "requirements": {"row": {"check": "nominal_performance", "max": 5}}}).figures(
        "row"
    )
    marks = {each.get_label(): each.get_offsets().tolist() for each in figure["envelope"].axes[0].collections}
    assert sorted(marks["fail"]) == [[2, 3], [3, 2], [3, 3]]
    assert marks["least slack"] == [[3, 3]]


@pytest.mark.parametrize("name", ["sampled_third_order", "unstable_loop", "wood_berry", "second_order"])
def test_other_kinds_of_loop_get_all_their_plots(name):
    page = robustkit.verify(ROOT / "tests" / "cases" / "classical" / f"{name}.yaml").to_html()
    assert "could not be drawn" not in page
    assert page.count("<figure") >= page.count("<article") - 3 > -3


def test_a_report_shows_itself_in_a_notebook():
    shown = robustkit.verify({**LAG, "requirements": {"<b>": {"check": "gain_margin", "min": 5}}})._repr_html_()
    assert "<table" in shown
    assert "<b>&lt;b&gt;</b>: The gain margin is 4" in shown
