"""What a spec designs, and why one is refused."""

import pytest

import robustkit
from robustkit.spec.cases import override_nodes
from robustkit.spec.sources import load


def derived(spec, overrides=None, label="controller"):
    return load(spec, override_nodes(overrides)).log.derived[label]


def refusal(spec):
    with pytest.raises(robustkit.SpecError) as caught:
        robustkit.verify({"requirements": {"NS": {"check": "nominal_stability"}}, **spec})
    return caught.value.message
