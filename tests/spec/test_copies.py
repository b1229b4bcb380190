"""A report's copy of a spec gives back exactly what was checked."""

import hashlib
import json

import control
import numpy as np
import pytest

import robustkit
from robustkit.spec import copies
from robustkit.spec.cases import open_document, override_nodes
from robustkit.spec.copies import restored
from robustkit.spec.yaml.writing import Unavailable

STABLE = {"requirements": {"NS": {"check": "nominal_stability"}}}


def copy_in(report):
    ((path, record),) = json.loads(report.to_json())["copies"].items()
    return restored(record, path)


def test_files_are_copied_byte_for_byte_and_models_stay_out(tmp_path):
    long_sum = " + ".join(f"1/(s + {k})" for k in range(1, 12)) + " + 0" * 200
    files = {
        "a.yaml": b"robustkit: 1\r\nextends: sub/b.yaml # \xc2\xb5\r\nrequirements: {NS: {check: nominal_stability}}",
        "sub/b.yaml": f"plant: {{file: G.json}}\ncontroller: k*({long_sum})\nscenarios: k.csv".encode(),
        "sub/k.csv": "name,k\nléger,1\n".encode("utf-16"),
        "sub/G.json": b'{"A": [[-1]], "B": [[1]], "C": [[1]], "D": [[0]]}',
    }
    (tmp_path / "sub").mkdir()
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    report = robustkit.verify(tmp_path / "a.yaml")
    assert report.specs[0]["files"] == {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
    assert copy_in(report).files == {name: data for name, data in files.items() if name != "sub/G.json"}
    assert str(tmp_path) not in json.dumps([*json.loads(report.to_json())["copies"].values()])
    assert "copies" not in json.loads(report.to_json(proofs=False))


def test_objects_come_back_as_the_same_numbers():
    A, frequencies = np.array([[-0.1, 1 / 3], [0, -2]]), np.geomspace(0.1, 10, 5)
    systems = {
        "matrix": A.astype(np.float32),
        "states": control.ss(A, [[1], [0]], [[0.3, 0]], 0),
        "ratio": control.tf([[[1], [2, 0.1]]], [[[1, 0.7], [1, 0.2, 0.3]]], 0.1),
        "measured": control.frd(1 / (1j * frequencies + 1), frequencies),
    }
    spec = {"sample_time": 0.1, "systems": systems, "plant": "1/(s + 1)", **STABLE}
    copy = copy_in(robustkit.verify(spec, overrides={"plant": systems["states"]}))
    back = {name: node.value for name, node in copy.given.value["systems"].value.items()}
    assert np.array_equal(back["matrix"], systems["matrix"])
    assert np.array_equal(back["states"].A, A)
    assert (back["states"].dt, back["ratio"].dt) == (0, 0.1)
    assert [each.tolist() for each in back["ratio"].den_list[0]] == [[1, 0.7], [1, 0.2, 0.3]]
    assert np.array_equal(back["measured"].frdata, systems["measured"].frdata)
    assert copy.overrides["plant"].value is back["states"]


def test_a_dict_gives_the_same_bytes_each_time_and_no_path_of_the_machine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "G.json").write_text('{"A": [[-1]], "B": [[1]], "C": [[1]], "D": [[0]]}')

    def written():
        return robustkit.verify({"plant": {"file": tmp_path / "G.json"}, "controller": control.tf(1, [1, 2]), **STABLE})

    assert written().to_json() == written().to_json()
    assert str(tmp_path) not in written().to_json()


def test_what_is_not_finite_or_not_a_model_leaves_the_json_strict():
    overrides = override_nodes({"a": np.array([[np.nan, -np.inf]]), "b": object()})
    record = copies.copy_of(open_document({"plant": 1}, overrides), overrides)
    back = restored(json.loads(json.dumps(record, allow_nan=False)), "<dict>").overrides
    np.testing.assert_array_equal(back["a"].value, [[np.nan, -np.inf]])
    assert back["b"].value.kind == "object"


def test_a_large_object_is_left_out_and_says_so(monkeypatch):
    monkeypatch.setattr(copies, "MAX_NUMBERS", 3)
    plant = copy_in(robustkit.verify({"plant": control.ss(-1, 1, 1, 0), **STABLE})).given.value["plant"].value
    with pytest.raises(Unavailable, match="StateSpace is too large"):
        hasattr(plant, "A")
