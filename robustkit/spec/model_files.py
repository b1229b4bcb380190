"""The `file:` form of a model."""

from robustkit.model.formula import Formula
from robustkit.spec.expressions import Names
from robustkit.spec.node import Node


def file_model(node: Node, scope: Names) -> Formula:
    raise node.error("reading models from files is not supported. Type the matrices, or pass the model from Python.")
