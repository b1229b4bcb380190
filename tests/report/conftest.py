import pytest

SPEC = """robustkit: 1
name: Third-order lag
parameters:
  k: 2
plant: k/(s + 1)^3
controller: 1
requirements:
  GM: {check: gain_margin, min: 2}
  DC: {check: loop_gain, band: [0, 0], max: 3}
  known: {check: phase_margin, min: 80}
"""


@pytest.fixture
def spec(tmp_path, monkeypatch):
    """The gain margin is 8/k, and DC is k."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "specs").mkdir()
    (tmp_path / "specs" / "lag.yaml").write_text(SPEC)
    return tmp_path / "specs" / "lag.yaml"


@pytest.fixture
def edit(spec):
    def replace(old, new):
        assert old in spec.read_text()
        spec.write_text(spec.read_text().replace(old, new))

    return replace
