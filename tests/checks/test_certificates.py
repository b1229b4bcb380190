"""Reads certificates from the JSON as docs/reports.md describes them, with no code of the product."""

import json

import numpy as np
import pytest
from scipy.linalg import block_diag

import robustkit
from tests.support import ROOT, response

SPECS = [
    "specs/distillation.yaml",
    "specs/stage.yaml",
    "specs/saturation.yaml",
    "tests/cases/parametric/two_mass_spring.yaml",
]
BRANCHING = {
    "parameters": {name: {"nominal": 1.5, "plus_minus": 0.4} for name in "ab"},
    "plant": "1/(s^3 + (1 + a + b)*s^2 + (1 + a + b)*s - 0.99 + 4*a + 4*b + 2*a*b)",
    "requirements": {"RS": {"check": "robust_stability"}},
}


def hermitian(packed):
    lower, upper = np.tril(packed), np.triu(packed, 1)
    return lower + np.tril(lower, -1).T + 1j * (upper - upper.T)


def form(certificate, piece, frequency):
    M = response(**certificate["system"], s=complex(0, frequency))
    blocks = list(zip(certificate["blocks"], piece["D"], piece["G"], piece["centres"], piece["radii"], strict=True))

    def spread(part):
        return block_diag(*(part(*block) for block in blocks))

    D_w = spread(lambda b, D, *_: np.kron(hermitian(D), np.eye(b["rows"])))
    D_z = spread(lambda b, D, *_: np.kron(hermitian(D), np.eye(b["columns"])))
    G = spread(lambda b, _, G, *__: np.kron(hermitian(G), np.ones((b["rows"], b["columns"]))))
    W = (
        np.eye(M.shape[1])
        - spread(lambda b, _, __, c, ___: c * np.eye(b["rows"] * b["repeats"], b["columns"] * b["repeats"])) @ M
    )
    Z = spread(lambda b, *rest: rest[-1] * np.eye(b["columns"] * b["repeats"])) @ M
    assert np.linalg.eigvalsh(D_w / np.sqrt(np.outer(np.diag(D_w), np.diag(D_w))))[0] > 0
    cross = 1j * W.conj().T @ G @ Z
    return W.conj().T @ D_w @ W - Z.conj().T @ D_z @ Z - cross - cross.conj().T


def check_mu(certificate, random):
    assert np.linalg.eigvals(certificate["system"]["A"]).real.max() < 0
    pieces = certificate["pieces"]
    for piece in pieces:
        low, high = map(float, piece["band"])
        for frequency in (low, high, *np.geomspace(max(low, min(high, 1) * 1e-6), min(high, max(low, 1) * 1e6), 7)):
            np.linalg.cholesky(form(certificate, piece, frequency))
    real = np.array([block["type"] == "real" for block in certificate["blocks"]])
    edge = np.array([1 if k in certificate["held"] else 1 / certificate["level"] for k in range(len(real))])
    for _ in range(50):  # for any point of the set, the pieces that hold it cover the whole band
        point = np.where(real, np.clip(random.uniform(-1.3, 1.3, len(real)), -1, 1), 1) * edge
        reached = float(certificate["band"][0])
        for piece in pieces:
            if (np.abs(point - piece["centres"]) <= piece["radii"]).all() and float(piece["band"][0]) <= reached:
                reached = max(reached, float(piece["band"][1]))
        assert reached == float(certificate["band"][1])


def check_gain(certificate):
    for frequency in np.geomspace(1e-4, 1e4, 200):
        U = response(**certificate["system"], s=1j * frequency)
        w, z = U[: certificate["split"]], U[certificate["split"] :]
        np.linalg.cholesky(certificate["level"] ** 2 * w.conj().T @ w - z.conj().T @ z)


@pytest.mark.parametrize("spec", [*(ROOT / name for name in SPECS), BRANCHING], ids=[*SPECS, "branching"])
def test_every_upper_bound_has_a_certificate_that_holds(spec):
    rows = [
        row for row in json.loads(robustkit.verify(spec).to_json())["results"] if row["check"] != "nominal_stability"
    ]
    for row in rows:
        assert row["certificates"][0]["level"] <= row["upper"]
        for certificate in row["certificates"]:
            if certificate["type"] == "mu":
                check_mu(certificate, np.random.default_rng(0))
            else:
                check_gain(certificate)
    if spec is BRANCHING:
        assert any(any(piece["centres"]) for piece in rows[0]["certificates"][0]["pieces"])
