import os

# The matrices are small, and threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def faults_of_the_reference_raise(monkeypatch):
    monkeypatch.setattr("robustkit.challenge.opinion.FAULTS_OF_THE_REFERENCE", ())
