"""Reads YAML into located nodes. Scalars stay text, so decimals stay exact and nothing is ever constructed."""

import codecs
import re
import warnings
from dataclasses import replace
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError, YAMLWarning

from robustkit.errors import Place, SpecError
from robustkit.spec.node import MAX_DEPTH, Node

MAX_BYTES = 20_000_000
MAX_VALUES = 2_000_000  # with aliases expanded

_STANDARD_TAG = re.compile(r"tag:yaml\.org,2002:(str|int|float|bool|null|seq|map|timestamp|merge|value)$")
# A value that starts with a matrix and goes on, such as `plant: [1 2; 3 4] / (s + 1)`, which YAML refuses.
_MATRIX_EXPRESSION = re.compile(r"^(\s*(?:- +|[^\s:#\[{]+: +))(\[[^#\"]*\]\s*[-+*/^][^#\"]*?)(\s*(?:#.*)?)$")


def read_document(data: bytes, name: str) -> Node:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        place = Place(name, data[: error.start].count(b"\n") + 1)
        raise SpecError(
            place, f"the byte 0x{data[error.start]:02X} is not valid text here. Save the file as UTF-8."
        ) from None
    return read_text(text, name)


def read_text(text: str, name: str) -> Node:
    lines = re.split(r"\r\n|\r|\n", text)
    while True:
        text = "\n".join(lines)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", YAMLWarning)  # about reused anchors, which YAML allows
                root = YAML(typ="safe", pure=True).compose(text)
            break
        except MarkedYAMLError as error:
            mark: Any = error.problem_mark or error.context_mark
            line = lines[min(mark.line, len(lines) - 1)]
            if not (match := _MATRIX_EXPRESSION.match(line)):
                raise SpecError(Place(name, mark.line + 1, mark.column + 1), _yaml_fault(error, line)) from None
            lines[mark.line] = f'{match[1]}"{match[2]}"{match[3]}'
        except YAMLError as error:
            place = Place(name, text[: getattr(error, "position", 0)].count("\n") + 1)
            raise SpecError(
                place, "a character here is not allowed in YAML. Save the file as plain UTF-8 text."
            ) from None
        except RecursionError:
            raise SpecError(Place(name), f"the YAML is nested more than {MAX_DEPTH} deep. Flatten it.") from None
        except (
            AssertionError,
            ValueError,
            OverflowError,
        ) as error:  # how ruamel.yaml refuses odd directives and escapes
            raise SpecError(
                Place(name, 1), f"not valid YAML: {error}. Check its % directives and \\ escapes."
            ) from None
    if root is None:
        raise SpecError(Place(name, 1), "the file is empty. A spec starts with 'robustkit: 1'.")
    return _Converter(text, name).node(root, 0)


def _yaml_fault(error: MarkedYAMLError, line: str) -> str:
    mend = "Check the indentation and the brackets, and put quotes around text that holds ':', '#' or '['."
    if "\t" in line:
        mend = "Indent with spaces, not tabs."
    elif error.context and "flow" in error.context and error.context_mark:
        mend = f"Close the bracket opened on line {error.context_mark.line + 1}, or put quotes around the expression."
    return f"not valid YAML: {error.problem or error.context}. {mend}"


class _Converter:
    def __init__(self, text: str, name: str) -> None:
        self._text, self._name = text, name
        self._done: dict[int, tuple[Node, int]] = {}
        self._count = 0

    def _place(self, raw: Any) -> Place:
        quoted = getattr(raw, "style", None) in ("'", '"')
        return Place(self._name, raw.start_mark.line + 1, raw.start_mark.column + 1 + quoted)

    def node(self, raw: Any, depth: int) -> Node:
        place, before = self._place(raw), self._count
        if depth > MAX_DEPTH:
            raise SpecError(place, f"the YAML is nested more than {MAX_DEPTH} deep. Flatten it, and check its aliases.")
        if id(raw) not in self._done:
            if not _STANDARD_TAG.match(str(raw.tag)):
                raise SpecError(
                    place, f"the YAML tag '{raw.tag}' is not allowed, because a spec is only data. Remove it."
                )
            self._done[id(raw)] = self._convert(raw, place, depth), self._count - before + 1
        node, size = self._done[id(raw)]
        self._count = before + size
        if self._count > MAX_VALUES:
            raise SpecError(place, f"the spec expands to more than {MAX_VALUES:,} values. Use fewer aliases.")
        return node

    def _convert(self, raw: Any, place: Place, depth: int) -> Node:
        if raw.id == "scalar":
            return Node(None if str(raw.tag).endswith("null") else raw.value, place, "the spec")
        if raw.id == "sequence":
            source = None
            if raw.flow_style and raw.value and all(item.id == "scalar" and not item.style for item in raw.value):
                source = re.sub(r"(?<=\s)#.*", "", self._text[raw.start_mark.index : raw.end_mark.index])
                if not source.startswith("[") or any(item.anchor for item in raw.value):
                    source = None if raw.anchor is None else re.sub(r"^&\S+", lambda m: " " * len(m[0]), source)
            return Node([self.node(item, depth + 1) for item in raw.value], place, "the spec", source=source)
        entries: dict[str, Node] = {}
        for key, value in raw.value:
            if key.id != "scalar":
                raise SpecError(self._place(key), "a key must be a plain name. Put quotes around it.")
            if key.value in entries:
                first = entries[key.value].key_place or place
                raise SpecError(
                    self._place(key), f"duplicate key '{key.value}', first on line {first.line}. Remove or rename one."
                )
            node = replace(self.node(value, depth + 1), key_place=self._place(key))
            if raw.flow_style and node.value is None and entries and ":" not in key.value:
                raise SpecError(
                    self._place(key),
                    f"inside braces a comma ends the value of '{list(entries)[-1]}', which leaves '{key.value}' alone. "
                    "Put quotes around an expression that holds commas, and write decimals with a point.",
                )
            entries[key.value] = node
        return Node(entries, place, "the spec")
