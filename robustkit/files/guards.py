"""What every reader needs to refuse a damaged or oversized file quickly."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

from robustkit.errors import ModelError

MAX_UNPACKED_BYTES = 400_000_000
MAX_TEXT_BYTES = 50_000_000
MAX_CELLS = 5_000_000
MAX_LINES = 1_000_000


@contextmanager
def about(name: str) -> Iterator[None]:
    """Name the file, or the variable, in a fault found in it."""
    try:
        yield
    except ModelError as error:
        inner = str(error)
        raise ModelError(f"'{name}'{',' if inner.startswith(('line ', chr(39))) else ':'} {inner}") from None


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Libraries answer a damaged file with any exception at all, and warn of parts that are not read here."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except ModelError:
        raise
    except Exception as error:
        if isinstance(error, MemoryError) or isinstance(error.__cause__, MemoryError):
            raise ModelError(
                "unpacking it passes the limit of memory, or it is damaged. Save just the model in its own file."
            ) from None
        raise damaged(kind, f"{type(error).__name__}: {str(error)[:100]}") from None


def damaged(kind: str, sign: str) -> ModelError:
    return ModelError(f"it is damaged, cut short, or not {kind} ({sign}). Save or copy it again.")


def too_large(most: int, what: str) -> ModelError:
    return ModelError(f"it holds more than the limit of {most:,} {what}. Save just the part you need in its own file.")


def archive(data: bytes, most: int) -> zipfile.ZipFile:
    """A zip file that unpacks to at most `most` bytes. Deflate, unlike the other methods, stops at the stated size."""
    opened = zipfile.ZipFile(io.BytesIO(data))
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in opened.infolist()):
        raise ModelError("it is compressed by an unusual method. Save it again with the program that made it.")
    if sum(member.file_size for member in opened.infolist()) > most:
        raise too_large(most, "bytes once unpacked")
    return opened
