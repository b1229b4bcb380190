"""Gives an expression's tree its meaning as a formula."""

import re
from collections.abc import Callable, Collection
from typing import Protocol

from robustkit.errors import suggestion
from robustkit.files.tables.cells import NUMBER
from robustkit.model.exact import matrices as exact
from robustkit.model.formula import tree as f
from robustkit.model.formula.tree import Formula
from robustkit.model.lft.picking import drops_moving_poles, picked
from robustkit.model.time.timebase import Timebase
from robustkit.spec.expressions.functions import FUNCTIONS, Arithmetic, count
from robustkit.spec.expressions.syntax import Syntax, parse
from robustkit.spec.log import ReadingLog
from robustkit.spec.yaml.node import Node
from robustkit.spec.yaml.storage import Storage

RESERVED = ("s", "pi", "π", "inf", "nan")
_MAX_LITERAL = 400  # characters, and powers of ten
_PLAIN_TRANSPOSE = (
    "G' is taken as the plain transpose of a system, with s left as it is. In MATLAB it also turns s into -s. "
    "Write transpose(G) to say that the plain one is meant."
)


class Names(Protocol):
    """What a spec declares."""

    arithmetic: Arithmetic
    timebase: Timebase
    storage: Storage
    log: ReadingLog

    @property
    def names(self) -> Collection[str]: ...

    def lookup(self, name: str, user: Node) -> Formula: ...


def expression(node: Node, scope: Names, text: str | None = None) -> Formula:
    if text is None and isinstance(node.value, str) and NUMBER.fullmatch(node.value):  # as most entries of a list are
        return f.scalar(literal(Syntax("number", node.value, 0), node))
    if re.search(r"\.(?<![\w.]\.)(nan|inf)\b", text or node.source or node.text("an expression"), re.IGNORECASE):
        raise node.error("NaN and infinity cannot be part of a model. Give a finite number.")
    value = evaluate(parse(node, text), node, scope)
    with node.locating():
        scope.arithmetic.make_room(value.shape)  # a list may join many copies of it
    return value


_Test = Callable[[Syntax], bool]


def evaluate(tree: Syntax, node: Node, scope: Names, is_system: _Test = lambda _: False) -> Formula:
    """No mode cancels between two factors that both pass `is_system`, however deep they lie."""
    if tree.kind == "matrix":
        if not tree.operands:
            raise node.error("the matrix is empty. Give it at least one entry.", tree.offset)
        if (typed := _typed_matrix(tree, node)) is not None:
            return typed
        rows = [[evaluate(entry, node, scope, is_system) for entry in row.operands] for row in tree.operands]
        with node.locating(tree.offset):
            return scope.arithmetic.grid(rows)
    if tree.kind == "call":
        return _call(tree, node, scope, is_system)
    operands = [evaluate(operand, node, scope, is_system) for operand in tree.operands]
    with node.locating(tree.offset):
        match tree.kind:
            case "number":
                return f.scalar(literal(tree, node))
            case "name":
                return _name(tree, node, scope)
            case "negate":
                return scope.arithmetic.negate(operands[0])
            case "transpose":
                if tree.text == "'" and operands[0].dynamic:
                    scope.log.note(_PLAIN_TRANSPOSE)
                return scope.arithmetic.transpose(operands[0])
            case "power":
                return _power(scope.arithmetic, operands[0], operands[1], is_system(tree.operands[0]))
    value, after_system = operands[0], tree.kind == "product" and is_system(tree.operands[0])
    for sign, operand, written in zip(tree.text[1:], operands[1:], tree.operands[1:], strict=True):
        with node.locating(written.offset):
            system = tree.kind == "product" and is_system(written)
            if system and after_system:
                value = scope.arithmetic.series(value, scope.arithmetic.invert(operand) if sign == "/" else operand)
            else:
                value = _OPERATORS[sign](scope.arithmetic, value, operand)
            after_system |= system
    return value


def _power(arithmetic: Arithmetic, base: Formula, exponent: Formula, is_system: bool) -> Formula:
    """A matrix can have a pole and a zero at one point, which cancel between two copies of it. A scalar cannot."""
    value, copies = arithmetic.power(base, exponent), f.number_of(exponent)
    if not is_system or base.shape == f.SCALAR or not copies:
        return value
    return _chained(arithmetic, base if copies > 0 else arithmetic.invert(base), abs(int(copies)))


def _chained(arithmetic: Arithmetic, system: Formula, copies: int) -> Formula:
    if copies == 1:
        return system
    half = _chained(arithmetic, system, copies // 2)
    even = arithmetic.series(half, half)
    return arithmetic.series(even, system) if copies % 2 else even


_OPERATORS = {"+": Arithmetic.add, "-": Arithmetic.subtract, "*": Arithmetic.multiply, "/": Arithmetic.divide}


def _typed_matrix(tree: Syntax, node: Node) -> Formula | None:
    """A matrix of plain numbers, which may be large, without a formula for each entry. None for any other."""
    entries = [entry for row in tree.operands for entry in row.operands]
    bare = [entry.operands[0] if entry.kind == "negate" else entry for entry in entries]
    if any(entry.kind != "number" for entry in bare) or len({len(row.operands) for row in tree.operands}) > 1:
        return None
    matrix = exact.zeros(len(tree.operands), len(tree.operands[0].operands))
    matrix.flat[:] = [
        literal(number, node) * (1 if number is entry else -1) for number, entry in zip(bare, entries, strict=True)
    ]
    return f.fixed(matrix)


def literal(tree: Syntax, node: Node) -> exact.Number:
    if tree.text[-1] in "ij":
        raise node.error(
            "a complex number is allowed only under 'zeros' and 'poles'. Write a real quadratic.", tree.offset
        )
    if len(tree.text) > _MAX_LITERAL or abs(int(tree.text.lower().partition("e")[2] or 0)) > 300:
        raise node.error("this number is beyond the range of floating point. Rescale its units.", tree.offset)
    return exact.number(tree.text)


def _name(tree: Syntax, node: Node, scope: Names) -> Formula:
    name = tree.text
    if name in scope.names:
        return scope.lookup(name, node)
    if name == "s":
        return f.S
    if name == "z" and scope.timebase.discrete:
        return f.Z
    if name in ("pi", "π"):
        return f.scalar(scope.arithmetic.pi())
    if name.lower() in ("nan", "inf"):
        raise node.error("NaN and infinity cannot be part of a model. Give a finite number.", tree.offset)
    if name == "z":
        mend = "Models in z need a 'sample_time'. Add one to the spec."
    elif name in FUNCTIONS:
        mend = f"It is a function: write {FUNCTIONS[name].usage}."
    else:
        mend = suggestion(name, [*scope.names, "s", "pi"], "Declare it under 'parameters' or 'systems', or use one of")
    raise node.error(f"unknown name '{name}'. {mend}", tree.offset)


def _call(tree: Syntax, node: Node, scope: Names, is_system: _Test) -> Formula:
    name = tree.text
    if name not in scope.names and name.lower() in FUNCTIONS:
        if twin := next((other for other in scope.names if other.lower() == name.lower() != name), None):
            raise node.error(f"'{name}' may be '{twin}' or the function {name.lower()}. Spell it as one.", tree.offset)
        name = name.lower()
    if name not in scope.names and name not in FUNCTIONS:
        mend = f"Write '{name}*(' to multiply." if name in RESERVED else suggestion(name, [*FUNCTIONS, *scope.names])
        raise node.error(f"unknown function '{name}'. {mend}", tree.offset)
    arguments = [evaluate(operand, node, scope, is_system) for operand in tree.operands]
    with node.locating(tree.offset):
        if name not in scope.names:
            function = FUNCTIONS[name]
            if not function.least <= len(arguments) <= function.most:
                raise node.error(f"{name} was given {len(arguments)} arguments. Write {function.usage}.", tree.offset)
            return function.apply(scope.arithmetic, *arguments)
        matrix = scope.lookup(name, node)
        scope.arithmetic.spend(len(matrix.children))
        if len(arguments) == 1 and 1 in matrix.shape and matrix.shape != f.SCALAR:
            index = count(arguments[0], f"the index of '{name}'", max(matrix.shape)) - 1
            return _entry(name, matrix, *divmod(index, matrix.shape[1]), scope)
        if len(arguments) != 2:
            raise node.error(f"write '{name}*(' to multiply, or {name}(row, column) to pick an entry.", tree.offset)
        row, column = (
            count(argument, f"the {role} of '{name}'", size) - 1
            for argument, role, size in zip(arguments, ("row", "column"), matrix.shape, strict=True)
        )
        return _entry(name, matrix, row, column, scope)


def _entry(name: str, matrix: Formula, row: int, column: int, scope: Names) -> Formula:
    entry = picked(matrix, row, column)
    if drops_moving_poles(matrix, entry):
        scope.log.note(
            f"An entry of '{name}' leaves out poles of its other entries that a parameter or a delay moves, "
            "stable or not. If those modes are real, keep the whole model in state space."
        )
    return entry
