"""Repeat a table with further columns, as plain CSV that is safe to open in a spreadsheet."""

import csv
import re
from collections.abc import Collection, Mapping
from typing import TextIO

import numpy as np

from fracpar.data.tables.numbers import Column, UnreadableCell, is_number
from fracpar.data.tables.reading import Table

_NEGATIVE = r"-(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?\s*\Z"
# A spreadsheet that expects semicolons or tabs starts a cell after each of them, too.
_FORMULA = re.compile(
    rf"\A(?=[\t\r]|\s*(?!{_NEGATIVE})[-=+@＝＋－＠])|(?<=[;\t\n])(?=[=@]|[-+](?![0-9. ]))"
)


def write_extended(stream: TextIO, table: Table, added: Mapping[str, np.ndarray]) -> None:
    """The table's rows with commas and decimal points, and then the `added` columns.

    Text that a spreadsheet would take for a formula gets an apostrophe before it.
    """
    columns = [_repeated(table, place) for place in range(len(table.header))]
    for values in added.values():
        numbers = np.asarray(values, dtype=float).tolist()
        columns.append(["" if number != number else repr(number) for number in numbers])
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_as_text, [*_renamed(table.header, added), *added]))
    writer.writerows(zip(*columns, strict=True))


def _as_text(cell: str) -> str:
    return _FORMULA.sub("'", cell)


def _renamed(header: list[str], added: Collection[str]) -> list[str]:
    """Letter case does not tell names apart, here or in a spreadsheet."""
    new = {name.casefold() for name in added}
    taken, names = new | {name.casefold() for name in header}, []
    for name in header:
        if name.casefold() in new:
            while name.casefold() in taken:
                name += "_input"
            taken.add(name.casefold())
        names.append(name)
    return names


def _repeated(table: Table, place: int) -> list[str]:
    cells = table.cells[:, place].tolist()
    if place in table.places:
        is_absent = np.isnan(table.numbers[:, table.places.index(place)]).tolist()
        spellings = Column(cells).spellings(table.decimal_marks)
        return ["" if gap else _plain(each) for each, gap in zip(spellings, is_absent, strict=True)]
    # Text among the numbers, such as "<0,5", stays as it is.
    rows = [row for row, cell in enumerate(cells) if is_number(cell)]
    column = Column([cells[row] for row in rows])
    try:
        spellings = column.spellings(table.decimal_marks)
    except UnreadableCell:
        rows, spellings = [], []
    for row, spelling in zip(rows, spellings, strict=True):
        is_changed = "," in cells[row] or "," in column.decimal_marks or not cells[row].isascii()
        if is_changed and re.fullmatch(r"[-+]?[0-9]*\.?[0-9]*([eEdD].*)?", spelling):
            cells[row] = _plain(spelling)
    return list(map(_as_text, cells))


def _plain(number: str) -> str:
    return number.removeprefix("+").replace("d", "e").replace("D", "e")
