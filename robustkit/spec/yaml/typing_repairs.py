"""What people type that is not YAML but can mean only one thing, and what is YAML but can mean two."""

import re

from robustkit.files.text import MINUS_SIGNS

_TAB_WIDTHS = (2, 4, 8)
_INDENT = re.compile(r"^[ \t]+(?=[^\s#])", re.MULTILINE)
_BULLET = re.compile(rf"^( *)[{MINUS_SIGNS}](?= )", re.MULTILINE)
# Strings in straight quotes are matched too, so that nothing inside them is changed.
_QUOTED = re.compile(
    r"""(^|: |- |[\[{,])( *+)(?:"(?:[^"\\]|\\.)*+"|'(?:[^']|'')*+'"""
    r"""|(?:[“”„«](?P<double>[^“”„«»\n]*+)[“”»]|[‘’‚](?P<single>[^‘’‚\n]*+)[‘’])(?= *+(?:[,:\]}#]|$)))""",
    re.MULTILINE,
)
_MATRIX_VALUE = re.compile(r"( *+(?:- ++|[^\s:#\[{]++: ++))(\[[^#\"]*+)(#.*)?")
_COMMAS = re.compile(
    r"(?P<tight>(?<![\w.])[0-9]++,(?=[0-9]++(?!\.)))|[][(){};\n]"
    r"|(?P<loose>, ++(?=[^\s\])])|(?<=[\w.)\]]) ++(?=[\w.(\[]|[-+−]\S))"
)

DECIMAL_COMMA = (
    "it is unclear whether this comma is a decimal sign or parts two values. "
    "Write decimals with a point, and put a space after every comma that parts values."
)


def readings(text: str) -> list[str]:
    """The text with straight quotes and no tabs: once for each width of a tab, if tabs and spaces both indent."""
    if not text.isascii():
        text = _QUOTED.sub(_straight, _BULLET.sub(r"\1-", text))
    indents = "".join(_INDENT.findall(text)) if "\t" in text else ""
    widths = _TAB_WIDTHS if "\t" in indents and " " in indents else _TAB_WIDTHS[1:2]
    return [_without_tabs(text, width) for width in widths] if "\t" in text else [text]


def _without_tabs(text: str, width: int) -> str:
    return _INDENT.sub(lambda indent: indent[0].expandtabs(width), text).replace("\t", " ")


def _straight(match: re.Match[str]) -> str:
    content = match["single"] if match["double"] is None else match["double"]
    if content is None:
        return match[0]
    escaped = content.replace("'", "''")
    return f"{match[1]}{match[2]}'{escaped}'"


def with_matrix_quoted(line: str) -> str:
    """YAML refuses a value that starts with a matrix and goes on, such as `plant: [1 2; 3 4] / (s + 1)`."""
    match = _MATRIX_VALUE.fullmatch(line)
    if match is None or not re.search(rf"\](\.?['’′]| *+[-+*/^×·{MINUS_SIGNS}])", match[2]):
        return line
    return f'{match[1]}"{match[2].rstrip()}" {match[3] or ""}'


def unclear_comma(text: str) -> int | None:
    """The offset of a comma between digits, in a list whose other values are parted by spaces, as in [1,5 2,5]."""
    if not re.search("[0-9],[0-9]", text):
        return None
    lists: list[dict[str, int]] = [{}]
    for match in _COMMAS.finditer(text):
        if match.lastgroup:
            lists[-1].setdefault(match.lastgroup, match.end() - 1)
            if len(lists) > 1 and len(lists[-1]) == 2:
                return lists[-1]["tight"]
        elif match[0] in "([{":
            lists.append({})
        elif match[0] in ";\n":
            lists[-1] = {}
        elif len(lists) > 1:
            lists.pop()
    return None
