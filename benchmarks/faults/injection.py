"""Runs robustkit with some of its source text replaced, in a process of its own. No file is changed."""

import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path
from types import CodeType
from typing import Any


class TargetMoved(Exception):
    """The text that an edit replaces is not in its file exactly once."""


@dataclass(frozen=True)
class Edit:
    """`new` may call `remnants`, which holds the code of version 0.1.0 that is too long to quote."""

    file: str  # within the package
    old: str
    new: str


def edited(edits: Sequence[Edit]) -> dict[Path, CodeType]:
    """The code of each file that is edited."""
    package, texts = find_spec("robustkit"), dict[Path, str]()
    assert package is not None and package.origin is not None
    for edit in edits:
        path = Path(package.origin).parent / edit.file
        text = texts.get(path) or (path.read_text(encoding="utf-8") if path.exists() else "")
        if (count := text.count(edit.old)) != 1:
            raise TargetMoved(f"{edit.file} holds {edit.old!r} {count} times. Point the edit at where that code is.")
        texts[path] = text.replace(edit.old, edit.new.replace("remnants.", _REMNANTS))
    return {path: compile(text, path, "exec") for path, text in texts.items()}


_REMNANTS = "__import__('importlib').import_module('benchmarks.faults.remnants')."  # late, since it imports robustkit


class _Loader(SourceFileLoader):
    """It neither reads nor writes bytecode, so that no other process can meet the fault."""

    code: CodeType

    def get_code(self, fullname: str) -> CodeType:
        return self.code


@dataclass(frozen=True)
class _Finder:
    codes: dict[Path, CodeType]

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name.startswith("robustkit.") else None
        if spec is None or spec.origin is None or Path(spec.origin) not in self.codes:
            return None
        spec.loader = loader = _Loader(name, spec.origin)
        loader.code = self.codes[Path(spec.origin)]
        return spec


def _install(edits: Sequence[Edit]) -> None:
    if "robustkit" in sys.modules:
        raise RuntimeError("robustkit was imported before the edits. Import it inside the function that is submitted.")
    sys.meta_path.insert(0, _Finder(edited(edits)))


@contextmanager
def process_with(edits: Sequence[Edit]) -> Iterator[Executor]:
    """One new process, in which whatever is submitted runs on the edited code."""
    edited(edits)  # raises here, where the cause can be read
    with ProcessPoolExecutor(1, get_context("spawn"), _install, (edits,)) as process:
        yield process
