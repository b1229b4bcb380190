"""Writes a report file whole or not at all."""

import os
import secrets
import stat
from pathlib import Path


def write_atomically(path: Path, content: str | bytes, durable: bool = True) -> None:
    """A crash or a full disk leaves the old file as it was. Missing folders are made.

    Without `durable` it does not wait for the disk, so a power cut may damage the file.
    """
    data = content.encode("utf-8", errors="backslashreplace") if isinstance(content, str) else content
    if path.exists() and not path.is_file():  # a device or a pipe, which must not be replaced
        path.write_bytes(data)
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name[:100]}.{secrets.token_hex(6)}.partial")
    try:
        with partial.open("xb") as stream:
            stream.write(data)
            stream.flush()
            if durable:
                os.fsync(stream.fileno())
        if path.exists():
            partial.chmod(stat.S_IMODE(path.stat().st_mode))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
