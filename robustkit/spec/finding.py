"""Which files are specs. This loads nothing heavy, because the pytest plugin asks it about every YAML file."""

import re
from pathlib import Path

from robustkit.errors import Place, SpecError

SUFFIXES = (".yaml", ".yml", ".json")
_MARK = re.compile(
    rb"""(?:^|[{,])[ \t]*["']?(robustkit|requirements|results|skipped)["']?[ \t\xc2\xa0]*:""",
    re.MULTILINE | re.IGNORECASE,
)
_VERSION = re.compile(rb"""robustkit["']?[ \t\xc2\xa0]*:[ \t\xc2\xa0]*["']?[0-9]+["']?\s*(?:[,}#]|$)""", re.M | re.I)
_MODEL = re.compile(rb"""^["']?(plant|signals)["']?\s*:""", re.MULTILINE | re.IGNORECASE)


def spec_files(path: Path) -> list[Path]:
    """A file itself, or the specs in a folder and below it. Hidden folders are left out."""
    if not path.is_dir():
        return [path]
    files = sorted(file for file in path.rglob("*") if file.suffix.lower() in SUFFIXES and not file.is_dir())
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


def is_spec(file: Path, surely: bool = False) -> bool:
    """Leans towards yes: a broken spec must be reported, never skipped. robustkit's own JSON has the mark too.

    `surely` asks for the mark with a version number. That suits the files of a project that may have no specs.
    """
    try:
        data = file.read_bytes().replace(b"\0", b"").replace(b"\r", b"\n").lstrip(b"\xef\xbb\xbf\xff\xfe")
    except OSError:
        return not surely
    if surely and not (b"robustkit" in data.lower() and _VERSION.search(data)):
        return False
    if data.startswith((b'{"robustkit": 1, "verdict"', b'{\n  "$schema"')):
        return False
    keys = {key.lower() for key in _MARK.findall(data)}
    if keys & {b"results", b"skipped"} and b"requirements" not in keys and not _MODEL.search(data):
        return False
    return b"robustkit" in keys or (b"requirements" in keys and _MODEL.search(data) is not None)
