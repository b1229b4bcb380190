"""What the `file:` form of a model asks for, and what its file holds."""

import os
from dataclasses import fields
from functools import lru_cache
from typing import Any

from robustkit.files import units
from robustkit.files.contents import Request, Stored
from robustkit.files.reader import read_model
from robustkit.files.systems import PARTS
from robustkit.files.tables.responses import UNITS
from robustkit.spec.yaml.node import Node
from robustkit.spec.yaml.storage import Storage

FILE_KEYS = ("file", *(field.name for field in fields(Request)))
FILES_KEPT = 1024  # a spec is read again for each scenario

_CHOICES = {"time_unit": tuple(units.SECONDS), **{f"{role}_unit": choices for role, choices in UNITS.items()}}
_read = lru_cache(maxsize=FILES_KEPT)(read_model)


def stored_model(node: Node, storage: Storage) -> tuple[Stored, str, Request]:
    """The model as its file has it, the name of that file, and the keys beside `file`."""
    keys = node.fields(FILE_KEYS, required=("file",))
    request = Request(**{key: _option(key, value) for key, value in keys.items() if key != "file"})
    path, data = storage.named_by(keys["file"])
    with node.locating():
        return _read(data, os.path.basename(path), request), os.path.basename(path), request


def _option(key: str, node: Node) -> Any:
    if key in ("discrete", "matrix"):
        return node.flag()
    if key in _CHOICES:
        return node.choice(_CHOICES[key])
    if key == "variable" and isinstance(node.value, dict):
        return tuple((part, name.text("the name of a variable")) for part, name in node.fields(PARTS).items())
    return node.text("a name").strip()
