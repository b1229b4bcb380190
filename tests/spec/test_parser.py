"""The parser stands alone, so that the audit and the reference can use it."""

from robustkit.spec.expressions.functions import FUNCTIONS
from robustkit.spec.expressions.syntax import FUNCTION_NAMES


def test_the_parser_knows_the_name_of_each_function():
    assert FUNCTIONS.keys() == FUNCTION_NAMES
