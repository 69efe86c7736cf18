"""From the bytes of a table to its text."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path

from fracpar.errors import InputError

MAX_BYTES = 250_000_000
SAMPLE = 100_000  # bytes, from which the encoding is told

_MARKS = {  # UTF-32 first: its little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1257, 932, 936, 949, 950, 850)),
    "mac-roman",
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook (.xlsx or .ods) or a ZIP archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (.xls)",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "an HDF5 file",
}


def read_text(path: Path, names: Sequence[str]) -> str:
    """With LF at the ends of lines. A legacy code page is told by the `names` of columns."""
    try:
        if not path.is_file():
            cause = "this is not a file" if path.exists() else "there is no such file"
            raise InputError(f"{cause}. Check the path.")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(
                f"a table may have at most {MAX_BYTES // 10**6} MB. Leave out the columns and rows "
                "that are not needed."
            )
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"it cannot be read ({error}). Check its permissions.") from None
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"this is {kind}, not a table as text. Save the table as CSV.")
    text = _decoded(data, names).replace("\ufeff", "").rstrip("\x1a")
    return re.sub(r"\r\n?", "\n", text) if "\r" in text else text


def _decoded(data: bytes, names: Sequence[str]) -> str:
    marked = [encoding for mark, encoding in _MARKS.items() if data.startswith(mark)]
    if marked or b"\0" in data:
        for encoding in marked or _WIDE:
            try:
                text = data.decode(encoding)
            except UnicodeDecodeError:
                continue
            # Only the right width and byte order give digits.
            if "\0" not in text and (marked or re.search("[0-9]", text[:SAMPLE])):
                return text
        raise InputError("this is not a text file, or is cut short. Save the table as CSV.")
    try:
        return data.decode()
    except UnicodeDecodeError:
        data = data.removeprefix(codecs.BOM_UTF8)

    def names_found(encoding: str) -> int:
        start = data[:SAMPLE].decode(encoding, "replace").casefold()
        return sum(name.casefold() in start for name in names if not name.isascii())

    return data.decode(max((*_CODE_PAGES, "utf-8"), key=names_found), "replace")
