"""The faults that `make faults` puts back still fit the code, and the challenge catches some quick ones."""

from dataclasses import replace

import pytest

from benchmarks.faults.catalogue import FAULTS
from benchmarks.faults.injection import Edit, TargetMoved, edited, process_with
from benchmarks.faults.measuring import NoFault, objection, require_witness
from benchmarks.soundness.crossed.features import FACTORS
from benchmarks.soundness.seams import SEAMS


@pytest.fixture(scope="module")
def sound():
    with process_with([]) as process:
        yield process


@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
def test_each_fault_still_applies(fault):
    for path, code in edited(fault.edits).items():
        assert code != compile(path.read_text(encoding="utf-8"), path, "exec")
    assert fault.witness.exists()
    assert fault.family in ("", *SEAMS)
    assert all(set(levels) <= FACTORS[factor].keys() for factor, levels in fault.reach.items())


@pytest.mark.parametrize(
    "edit", [Edit("version.py", "no such text", ""), Edit("errors.py", "class ", ""), Edit("gone.py", "x", "")]
)
def test_an_edit_that_has_no_one_target_is_an_error(edit):
    with pytest.raises(TargetMoved, match=edit.file):
        edited([edit])


@pytest.mark.parametrize("name", ["max_on_the_least", "delay_at_nyquist", "cancelled_in_brackets"])
def test_the_challenge_catches_a_fault_that_is_put_back(name, sound):
    fault = FAULTS[name]
    with process_with(fault.edits) as faulty:
        require_witness(fault, faulty, sound)
        assert objection(fault, faulty).startswith("robustkit disagrees with itself")


def test_a_witness_that_stays_right_is_an_error(sound):
    with pytest.raises(NoFault, match="should give a wrong pass"):
        require_witness(replace(FAULTS["cancelled_in_brackets"], edits=[]), sound, sound)
