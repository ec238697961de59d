"""Files on disk: read in any usual encoding, and written whole or not at all."""

import codecs
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from planners.model.budget import ROW_BYTES, require_memory
from planners.model.errors import ModelError

FilePath = str | os.PathLike[str]

_SHORTEST_ROW = len("0,0,0,1,0\n")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be the name of a file, not a {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def read_text(path: FilePath) -> str:
    """The text of a CSV file, in UTF-8, 16 or 32, or else in Windows' Western encoding."""
    file = as_path(path)
    try:
        require_memory(
            file.stat().st_size / _SHORTEST_ROW * ROW_BYTES,
            f"Reading {path}",
            "Use a smaller file.",
        )
        data = file.read_bytes()
    except OSError as error:
        raise ModelError(f"{path} cannot be read: {error.strerror}. Check the name.") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ModelError(f"{path} is a workbook or an archive. Save the sheet as CSV.")
    encodings = [encoding for mark, encoding in _BYTE_ORDER_MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a")
    raise ModelError(f"{path} is not text in a known encoding. Save it as CSV, in UTF-8.")


def writable_path(path: FilePath) -> Path:
    """Where `path` leads, if a file can stand there."""
    target = as_path(path).resolve()
    if target.exists() and not target.is_file():
        raise ValueError(f"{path} is not an ordinary file. Give the name of a file to write.")
    if not target.parent.is_dir():
        raise ValueError(f"{path} cannot be written, as its folder does not exist. Make it first.")
    return target


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Gives a draft to write, which takes the place of `path` if the block succeeds."""
    target = writable_path(path)
    draft = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield draft
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise ValueError(f"{path} cannot be written: {error.strerror}.") from None
    finally:
        if draft.exists():
            draft.unlink()
