"""Find a table's header and its delimiter, from the names of the columns that are needed."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from fracpar.data.tables.numbers import is_number
from fracpar.errors import InputError
from fracpar.validation.spelling import INVISIBLE, did_you_mean, quote

DELIMITERS = ";\t,| "  # of two that fit alike, the first: a lone column may have decimal commas
MOST_TITLE_LINES = 1000
MOST_NAME_LINES = 4  # a name in quotes may be wrapped

_DECLARATION = re.compile(r'\s*"?sep=(.)"?[,;\t]*$', re.IGNORECASE | re.MULTILINE)


class Header(NamedTuple):
    cells: list[str]  # as typed
    delimiter: str
    first_line: int  # from 1
    last_line: int

    @property
    def names(self) -> list[str]:
        names = [cell.strip().strip(INVISIBLE) for cell in self.cells]
        if self.cells and self.cells[0].startswith("#") and names[0] != "#":  # as NumPy writes it
            names[0] = names[0].lstrip("# ")
        return names[1:] if self.delimiter == " " and names[:1] == ["#"] else names


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def places_of(name: str, names: Sequence[str]) -> list[int]:
    """The columns with just this name; or else those that have it in another letter case."""
    exact = [place for place, each in enumerate(names) if each == name]
    wanted = _folded(name)
    return exact or [place for place, each in enumerate(names) if _folded(each) == wanted]


def find_header(text: str, columns: Sequence[str]) -> Header:
    """The last line that names all `columns` before the first number under them."""
    declared = _DECLARATION.match(text)
    lines = [line[0] for line in islice(re.finditer(".*\n?", text), MOST_TITLE_LINES)]
    found, nearest, most = None, None, (0, 0)
    for readings in _readings(lines, declared[1] if declared else DELIMITERS):
        fitting = []
        for header in readings:
            names = header.names
            count = sum(bool(places_of(name, names)) for name in columns)
            if count == len(columns) and any(names):
                fitting.append(header)
            words = sum(bool(name) and not is_number(name) for name in names)
            if (score := (count, words * (header.delimiter != " "))) > most:
                nearest, most = header, score
        if found and any(map(is_number, (c for h in readings for c in _under(found, h)))):
            break
        if fitting and not (found and _is_remark(fitting[0]) and not _is_remark(found)):
            found = max(fitting, key=lambda each: (each.delimiter != " ", len(each.cells)))
    if found is None:
        raise _no_header(nearest, columns, bool(text.strip()))
    return found


def _is_remark(header: Header) -> bool:
    return header.cells[0].startswith("#")


def _under(header: Header, row: Header) -> list[str]:
    is_row = row.delimiter == header.delimiter and row.cells and not _is_remark(row)
    return row.cells if is_row else []


def _readings(lines: list[str], delimiters: str) -> Iterator[list[Header]]:
    """Of each line on its own, as a title may have a stray quotation mark."""
    for start in range(len(lines)):
        readings = []
        for delimiter in delimiters:
            own = lines[start : start + MOST_NAME_LINES]
            reader = csv.reader(own, delimiter=delimiter, skipinitialspace=True)
            try:
                readings.append(Header(next(reader), delimiter, start + 1, start + reader.line_num))
            except csv.Error:
                continue
        yield readings


def _no_header(nearest: Header | None, columns: Sequence[str], has_text: bool) -> InputError:
    if not has_text:
        return InputError("the file is empty. Save the table again.")
    if nearest is None:
        names = ", ".join(map(quote, columns))
        return InputError(f"there is no header. Put a row above the numbers that names {names}.")
    names_there = [name for name in nearest.names if name]
    absent = next(name for name in columns if not places_of(name, nearest.names))
    listed = ", ".join(map(quote, names_there[:20])) + ", …" * (len(names_there) > 20)
    return InputError(
        f"there is no column {quote(absent)}.{did_you_mean(absent, names_there)} Row "
        f"{nearest.first_line} has {listed}. Use one of these names, or rename the column."
    )
