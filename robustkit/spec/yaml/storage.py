"""The files that one spec is made of. Each is read once, so a report's hashes are those of what was checked."""

import hashlib
import os
from dataclasses import dataclass, field

from robustkit.errors import Place, SpecError
from robustkit.files.text import plain
from robustkit.spec.yaml.node import Node

MAX_FILE_BYTES = 200_000_000


@dataclass(eq=False)
class Storage:
    """It travels to a worker with its contents, so that workers need no shared disk."""

    contents: dict[str, bytes] = field(default_factory=dict)  # by path, as seen from the working directory
    faults: dict[str, SpecError] = field(default_factory=dict)  # of the files that could not be read
    _hashes: dict[str, str] = field(default_factory=dict)

    def read(self, path: str, most: int = MAX_FILE_BYTES) -> bytes:
        if path not in self.contents:
            try:
                with open(path, "rb") as stream:
                    data = stream.read(most + 1)
            except (OSError, ValueError) as error:
                cause = getattr(error, "strerror", None) or error
                raise SpecError(Place(path), f"cannot be read: {cause}. Check the path.") from None
            if len(data) > most:
                raise SpecError(Place(path), f"is larger than {most // 10**6} MB. Save just the model in its own file.")
            self.contents[path] = data
        return self.contents[path]

    @staticmethod
    def path_of(node: Node) -> str:
        """The path that `node` gives, which counts from the file in which it was written."""
        written = os.fspath(node.value) if isinstance(node.value, os.PathLike) else node.text("the path of a file")
        return os.path.join(os.path.dirname(node.place.file), written.replace("\\", "/"))

    def named_by(self, node: Node, most: int = MAX_FILE_BYTES) -> tuple[str, bytes]:
        """The path that `node` gives, and that file's content."""
        path = self.path_of(node)
        try:
            if path in self.faults:
                raise self.faults[path]
            if path not in self.contents and not os.path.exists(path) and (twin := _twin(path)):
                self.contents[path] = Storage().read(twin, most)
            if path not in self.contents and os.path.exists(path) and not os.path.isfile(path):
                raise SpecError(Place(path), "is not a file. Check the path.")
            return path, self.read(path, most)
        except SpecError as error:
            self.faults[path] = error
            raise node.error(f"'{path}' {error.message} It counts from the spec's folder.") from None

    def hash_named_by(self, node: Node) -> str:
        return self.hash_of(self.named_by(node)[0])

    def hash_of(self, path: str) -> str:
        if path not in self._hashes:
            self._hashes[path] = digest(self.contents[path])
        return self._hashes[path]

    def hashes(self) -> dict[str, str]:
        return {path: self.hash_of(path) for path in self.contents}


def _twin(path: str) -> str | None:
    """A spec's text has one spelling for accents, spaces and the micro sign. The names on a disk may have another."""
    folder, name = os.path.split(path)
    if not folder.isascii() and not os.path.exists(folder):
        folder = _twin(folder) or folder
    names = os.listdir(folder or ".") if os.path.isdir(folder or ".") else []
    matches = [each for each in names if plain(each) == plain(name)]
    return os.path.join(folder, matches[0]) if len(matches) == 1 else None


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
