"""Where specs come from: a file, a folder of them, or a dict."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from robustkit.errors import Place, SpecError
from robustkit.spec.document import MAX_BYTES, read_document
from robustkit.spec.node import Node, from_python
from robustkit.spec.reader import Spec, read_spec
from robustkit.spec.storage import Storage

Source = str | os.PathLike[str] | Mapping[str, Any]

_SUFFIXES = (".yaml", ".yml", ".json")
_MARK = re.compile(rb"""(?:^|[{,])\s*["']?(robustkit|requirements|results)["']?\s*:""", re.MULTILINE)
_MODEL = re.compile(rb"""^["']?(plant|signals)["']?\s*:""", re.MULTILINE)


def require_source(source: object) -> None:
    if not isinstance(source, str | os.PathLike | Mapping):
        raise TypeError(f"spec must be a path or a dict, not {type(source).__name__}")


def override_nodes(overrides: Mapping[str, Any] | None) -> dict[str, Node]:
    return {name: from_python(value, Place("overrides")).called(name) for name, value in (overrides or {}).items()}


def load(source: Path | Mapping[str, Any], overrides: Mapping[str, Node], needs_requirements: bool = True) -> Spec:
    is_file = isinstance(source, Path)
    storage = Storage()
    if isinstance(source, Path):
        root = read_document(storage.read(str(source), MAX_BYTES), str(source))
    else:
        root = from_python(source, Place("<dict>"))
    try:
        return read_spec(root, overrides, storage, is_file, needs_requirements)
    except RecursionError:
        raise root.error("its expressions are nested too deeply. Give the model as matrices.") from None


def spec_files(path: Path) -> list[Path]:
    """A file itself, or the specs in a folder and below it. Hidden folders are left out."""
    if not path.is_dir():
        return [path]
    files = sorted(file for file in path.rglob("*") if file.suffix.lower() in _SUFFIXES and not file.is_dir())
    found = [
        file
        for file in files
        if not any(part.startswith(".") for part in file.relative_to(path).parts) and is_spec(file)
    ]
    if not found:
        raise SpecError(
            Place(str(path)), "this folder holds no specs. A spec is a .yaml file with the line 'robustkit: 1'."
        )
    return found


def is_spec(file: Path) -> bool:
    """Leans towards yes: a broken spec must be reported, never skipped. A JSON report has the mark too."""
    try:
        data = file.read_bytes().replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    except OSError:
        return True
    keys = set(_MARK.findall(data))
    if b"results" in keys and b"requirements" not in keys:
        return False
    return b"robustkit" in keys or (b"requirements" in keys and _MODEL.search(data) is not None)
