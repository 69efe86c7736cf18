"""Read a CSV file, however it was saved."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fracpar.data.tables.header import find_header, places_of
from fracpar.data.tables.numbers import Column, UnreadableCell, presumed_marks
from fracpar.data.tables.rows import read_rows
from fracpar.data.tables.text import read_text
from fracpar.errors import InputError
from fracpar.validation.spelling import quote

_TOTAL = re.compile(
    r"\s*((grand )?total[es]?|sum(me|a)?|somm[ea]|gesamt|average|mean|mittelwert|итого)[\s:]*", re.I
)


@dataclass(frozen=True)
class Table:
    """The rows of a file that are neither empty nor comments, in its order.

    Attributes:
        header: The names of all columns.
        numbers: [row, wanted column], with NaN where a value is missing.
        lines: Each row's line in the file, from 1.
        cells: [row, column]: the text of all columns.
        places: Which of all columns each wanted one is.
        decimal_marks: What to take for one, in a column that leaves it open.
    """

    header: list[str]
    numbers: np.ndarray
    lines: np.ndarray
    cells: np.ndarray
    places: list[int]
    decimal_marks: set[str]


def read_table(path: Path, columns: Sequence[str]) -> Table:
    """`columns` are the numeric ones that are needed, in any letter case.

    Raises InputError with the file, the row, the cause and the cure.
    """
    try:
        return _read(Path(path), columns)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: Path, columns: Sequence[str]) -> Table:
    text = read_text(path, columns)
    header = find_header(text, columns)
    for name in columns:
        if len(alike := places_of(name, header.names)) > 1:
            raise InputError(
                f"in row {header.first_line}, the columns {alike[0] + 1} and {alike[1] + 1} are "
                f"both named {quote(name)}. Rename one."
            )
    names, cells, lines = read_rows(text, header, [places_of(c, header.names)[0] for c in columns])
    if not len(lines):
        raise InputError(f"there is no row below the header in row {header.first_line}. Add data.")
    places = [places_of(name, names)[0] for name in columns]
    wanted = [Column(cells[:, place].tolist()) for place in places]
    marks, numbers = presumed_marks(wanted, header.delimiter), np.empty((len(lines), len(places)))
    for index, column in enumerate(wanted):
        try:
            numbers[:, index] = column.numbers(marks)
        except UnreadableCell as cell:
            name = quote(names[places[index]])
            raise InputError(f"row {lines[cell.row]}, column {name}: {cell}") from None
    if _ends_with_total(cells, numbers):
        raise InputError(f"row {lines[-1]} seems to sum up the rows above it. Remove it.")
    return Table(names, numbers, lines, cells, places, marks)


def _ends_with_total(cells: np.ndarray, numbers: np.ndarray) -> bool:
    last, sums = numbers[-1], np.nansum(numbers[:-1], axis=0)
    if np.isnan(last).any():  # it is skipped anyway
        return False
    is_sum = len(numbers) > 5 and len(last) > 1 and np.allclose(last, sums, 1e-9, 0) and last.all()
    return bool(is_sum) or any(_TOTAL.fullmatch(cell) for cell in cells[-1])
