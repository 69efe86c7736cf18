"""Numbers as people write them. A column is one text, with a line for each cell, for speed."""

import math
import re
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from fracpar.validation.spelling import DASHES, INVISIBLE, quote

MARKS = ".,"

_PLAIN = {
    **dict.fromkeys(map(ord, DASHES), "-"),
    **dict.fromkeys(map(ord, INVISIBLE)),
    **dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f"), " "),
    **{wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)},
    ord("’"): "'",
}
_MISSING = re.compile(
    r"|-+|\.|\?|[-+]?nan|n[./]?a\.?|<na>|null|none|nil|missing|\\n|k\.a\."
    r"|#(n/?[avdb]|н/д|[^\W\d]+(/0)?[!?])",  # a spreadsheet's errors, in any language
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+]?([0-9][0-9.,' ]*|[.,][0-9]+)([eEdD][-+]?[0-9]+)?")
_THOUSANDS = r"[-+]?[1-9][0-9]{0,2}"
_DOUBTFUL = {mark: re.compile(rf"^{_THOUSANDS}[{mark}][0-9]{{3}}$", re.M) for mark in MARKS}
_DECIMAL = {
    mark: re.compile(
        rf"^(?!{_THOUSANDS}[{mark}][0-9]{{3}}$)[-+]?[0-9' {other}]*[{mark}][0-9]+"
        r"([eEdD][-+]?[0-9]+)?$",
        re.M,
    )
    for mark, other in zip(MARKS, MARKS[::-1], strict=True)
}
_GROUPED = {  # a number whose thousands this separates
    mark: re.compile(rf"^{_THOUSANDS}([{mark}][0-9]{{3}})+([{decimal}][0-9]*)?$", re.M)
    for mark, decimal in {".": ",", ",": ".", " ": MARKS, "'": MARKS}.items()
}
_SURELY_GROUPED = {
    mark: re.compile(rf"^{_THOUSANDS}[{mark}][0-9]{{3}}[.,][0-9]", re.M) for mark in MARKS
}


class UnreadableCell(Exception):
    """The text has the cause and the cure."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.translate(_PLAIN).strip()))


def is_number(cell: str) -> bool:
    """In some spelling."""
    return bool(_NUMBER.fullmatch(cell.translate(_PLAIN).strip()))


class Column:
    """In 1,234 the comma may be a decimal mark or separate thousands; other cells may tell."""

    def __init__(self, cells: Sequence[str]) -> None:
        self._cells, text = cells, "\n".join(cells)
        self._typed = text
        if text.count("\n") >= max(len(cells), 1):
            text = "\n".join(cell.replace("\n", " ") for cell in cells)
        if not text.isascii():
            text = text.translate(_PLAIN)
        if " " in text or "\t" in text:
            text = "\n".join(map(str.strip, text.split("\n")))
        if "'" in text or "=" in text:  # two ways to keep a spreadsheet from changing a number
            text = re.sub(r"""(?m)^(?:'(.*)|="(.*)")$""", r"\1\2", text)
        self._text = text

    @cached_property
    def decimal_marks(self) -> set[str]:
        """Those that it shows beyond doubt."""
        text = self._text
        return {mark for mark in MARKS if mark in text and _DECIMAL[mark].search(text)}

    def spellings(self, presumed: Collection[str]) -> list[str]:
        """With decimal points and no separators. `presumed` marks are decimal, if none shows."""
        text = self._text
        for mark, grouped in _GROUPED.items():
            if mark in text and (mark not in MARKS or self._separates(mark, presumed)):
                text = grouped.sub(lambda found: found[0].replace(found[1][0], ""), text)
        if text is self._typed and "," not in text:
            return list(self._cells)
        return text.replace(",", ".").split("\n")

    def numbers(self, presumed: Collection[str]) -> np.ndarray:
        """NaN where a value is missing."""
        spellings = self.spellings(presumed)
        try:
            numbers = np.fromiter(map(float, spellings), float, len(spellings))
        except ValueError:
            numbers = np.fromiter(map(_number, spellings), float, len(spellings))
        is_bad = np.isinf(numbers)
        if "_" in self._text:  # Python's own separator
            is_bad |= ["_" in spelling for spelling in spellings]
        if is_bad.any():
            row = int(is_bad.argmax())
            raise UnreadableCell(
                row,
                f"{quote(self._cells[row])} is not a finite number. Write the number alone, leave "
                "the cell empty if it is missing, or remove the row.",
            )
        return numbers

    def _separates(self, mark: str, presumed: Collection[str]) -> bool:
        """Whether the mark stands between thousands."""
        shown, text = self.decimal_marks, self._text
        if shown == {mark}:
            return False
        if not (doubtful := _DOUBTFUL[mark].search(text)):
            return True
        if mark not in shown and _SURELY_GROUPED[mark].search(text):
            return True
        if not shown and mark in presumed:
            return False
        whole, fraction = doubtful[0].split(mark)
        raise UnreadableCell(
            text.count("\n", 0, doubtful.start()),
            f"{quote(doubtful[0])} may mean {whole}{fraction} or {whole}.{fraction}0. Save the "
            "table without thousands separators, and with one decimal mark throughout; or give "
            "this number a fourth decimal.",
        )


def _number(spelling: str) -> float:
    """Infinite for what is no number."""
    try:
        return float(spelling)
    except ValueError:
        if _MISSING.fullmatch(spelling):
            return math.nan
    try:
        return float(spelling.lower().replace("d", "e"))  # Fortran's exponent
    except ValueError:
        return math.inf


def presumed_marks(columns: Sequence[Column], delimiter: str) -> set[str]:
    """The decimal mark of a column that does not show its own."""
    shown = set().union(*(column.decimal_marks for column in columns))
    if shown:
        return shown if len(shown) == 1 else set()
    return {","} if delimiter == ";" else {"."}
