"""The one place that reads and writes users' files."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import stat
import zlib
from pathlib import Path

from cpfc.errors import InputError, Place

MEGABYTE = 2**20
PASTED = str.maketrans({"“": '"', "”": '"', "„": '"', "−": "-", "–": "-"})  # tried if JSON or TOML does not parse
_GZIP = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SPACES = dict.fromkeys([0xA0, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000, 0x0B, 0x0C], " ")
_INVISIBLE = dict.fromkeys([0x200B, 0x2060, 0xFEFF, 0x1A])


def shipped(folder: str) -> Path:
    """A data folder: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parent
    return package / folder if (package / folder).is_dir() else package.parent / folder


def read_text(path: str | os.PathLike[str], limit: int) -> str:
    place = Place(str(path))
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
        if data.startswith(_GZIP) and len(data) <= limit:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("the compressed file is damaged, or cut short", place, "get it again") from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}", place, "check the path") from None
    if len(data) > limit:
        raise InputError(f"the file is larger than the limit of {limit // MEGABYTE} MB", place, "split it")
    try:
        text = _decode(data)
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError("this is not a text file in a known encoding", place, "save it as UTF-8")
    return tidy(text)


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data:
        return data.decode("utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252")


def tidy(text: str) -> str:
    """One kind of line end and of space."""
    return text.replace("\r\n", "\n").replace("\r", "\n").translate({**_SPACES, **_INVISIBLE})


def write_text(path: str | os.PathLike[str], text: str) -> None:
    data = text.encode("utf-8", "replace")
    write_bytes(path, gzip.compress(data, 6, mtime=0) if str(path).lower().endswith(".gz") else data)


def write_bytes(path: str | os.PathLike[str], data: bytes) -> None:
    """Replace the file in one step, so that a failure leaves the old one whole."""
    try:
        mode = os.stat(path).st_mode if os.path.exists(path) else None
        if mode is not None and not stat.S_ISREG(mode):
            Path(path).write_bytes(data)  # a pipe or device must not be replaced
            return
        target = Path(os.path.realpath(path))
        scratch = target.with_name(f".cpfc-{os.urandom(6).hex()}.tmp")
        try:
            with open(scratch, "xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if mode is not None:
                scratch.chmod(stat.S_IMODE(mode))
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        fix = "choose a file in a folder that exists and that you may write to"
        raise InputError(f"cannot write the file: {error.strerror}", Place(str(path)), fix) from None
