"""Finds the specs that a path stands for."""

import re
from pathlib import Path

from robustkit.errors import Place, SpecError

_SUFFIXES = (".yaml", ".yml", ".json")
_MARK = re.compile(rb"""(?:^|[{,])\s*["']?(robustkit|requirements|results)["']?\s*:""", re.MULTILINE)
_MODEL = re.compile(rb"""^["']?(plant|signals)["']?\s*:""", re.MULTILINE)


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
