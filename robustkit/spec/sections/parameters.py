"""The `parameters` section: constants, and real numbers known only to lie in a range."""

from functools import partial

from robustkit.files.tables.cells import NUMBER
from robustkit.files.units import DEGREES
from robustkit.model.exact import matrices as exact
from robustkit.model.exact.matrices import Number
from robustkit.model.formula import tree as f
from robustkit.model.formula.angles import Angle
from robustkit.model.formula.kinds import Parameter
from robustkit.model.formula.tree import Formula
from robustkit.model.formula.unknowns import Group
from robustkit.spec.expressions import units
from robustkit.spec.expressions.evaluation import Names
from robustkit.spec.expressions.functions import constant
from robustkit.spec.expressions.syntax import Syntax, parse
from robustkit.spec.models.forms import model
from robustkit.spec.yaml.node import Node

_SPREADS = ("percent", "plus_minus", "range")


def parameter(name: str, node: Node, position: int, scope: Names) -> Formula:
    """One entry of the section: a constant, a formula in other parameters, or a new uncertain Parameter."""
    if units.has_unit(node) and not units.angle_unit(node):
        return f.scalar(_value(node, scope))
    if not isinstance(node.value, dict):
        value = units.radians(node, scope) if units.angle_unit(node) else model(node, scope)
        if _is_angle(node, scope):
            scope.log.angles.add(name)
        if value.dynamic:
            raise node.error("a parameter cannot depend on s. Move it under 'systems'.")
        return value
    fields = node.fields(("nominal", *_SPREADS, "time_varying", "description"), required=("nominal",))
    spreads = [key for key in _SPREADS if key in fields]
    if len(spreads) != 1:
        raise node.error("give exactly one of 'percent', 'plus_minus' and 'range', or a bare number for a constant.")
    nominal = _value(fields["nominal"], scope)
    low, high = _range(spreads[0], fields[spreads[0]], nominal, scope)
    varying = "time_varying" in fields and fields["time_varying"].flag()
    numbers = [fields["nominal"], *(fields["range"].row() if "range" in fields else [])]
    numbers += [fields["plus_minus"]] if "plus_minus" in fields else []
    if any(_is_angle(each, scope) for each in numbers):
        scope.log.angles.add(name)
    kind = partial(Angle, degree=scope.arithmetic.pi() / 180) if _in_degrees(numbers) else Parameter
    return f.leaf(
        kind(name, position=(Group.PARAMETERS, position), time_varying=varying, nominal=nominal, low=low, high=high)
    )


def _is_angle(node: Node, scope: Names) -> bool:
    """Whether it has the unit of an angle, or is a sum or a multiple of parameters that have."""

    def holds_one(tree: Syntax) -> bool:
        if tree.kind == "name":
            return tree.text in scope.log.angles
        return tree.text.lower() not in ("sin", "cos", "tan") and any(map(holds_one, tree.operands))

    if units.has_unit(node):
        return bool(units.angle_unit(node))
    return bool(scope.log.angles) and isinstance(node.value, str) and holds_one(parse(node))


def _in_degrees(numbers: list[Node]) -> bool:
    if not any(units.angle_unit(each) in DEGREES for each in numbers):
        return False
    for each in numbers:
        if NUMBER.fullmatch(text := each.text("a number").strip()) and float(text):
            raise each.error(
                f"a bare number is in radians, but others here are in degrees. Write {text} deg or {text} rad."
            )
    return True


def _value(node: Node, scope: Names) -> Number:
    if node.text("a number").rstrip().endswith("%"):
        raise node.error("a percentage is unclear here. Write the number itself, or use the key 'percent'.")
    with node.locating():
        if units.angle_unit(node):
            value = constant(units.radians(node, scope), "its value")
        else:
            value = units.exact_quantity(node, scope, "ratio", "frequency", "time")
        exact.to_float(value)
    return value


def _range(key: str, node: Node, nominal: Number, scope: Names) -> tuple[Number, Number]:
    if key == "range":
        low, high = (_value(end, scope) for end in units.pair(node, "[0.8, 1.5]"))
        if not low < high:
            raise node.error("its lower end must come first, and be below its upper end.")
        if not low <= nominal <= high:
            raise node.error(f"the nominal value {exact.to_float(nominal):g} lies outside it. Change one of them.")
        return low, high
    if key == "plus_minus" and node.text("a number").lower().rstrip().endswith("db"):
        raise node.error("decibels multiply, and 'plus_minus' adds. Give a 'range' instead.")
    spread = _value(node, scope) if key == "plus_minus" else units.exact_quantity(node, scope, "percentage")
    if spread <= 0:
        raise node.error("it must be above 0. Write a bare number for a constant.")
    if key == "percent":
        if nominal == 0:
            raise node.error("a percentage of a nominal value of 0 is nothing. Use 'plus_minus' or 'range'.")
        spread *= abs(nominal) / 100
    return nominal - spread, nominal + spread
