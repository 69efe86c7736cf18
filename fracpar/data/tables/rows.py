"""The cells below a table's header."""

import csv
import io
import re
from array import array
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from fracpar.data.tables.header import Header
from fracpar.data.tables.numbers import is_missing, is_number
from fracpar.errors import InputError

MOST_CELLS = 100_000_000


class Rows(NamedTuple):
    names: list[str]
    cells: np.ndarray  # [row, column], of str
    lines: np.ndarray


class _Records(NamedTuple):
    cells: np.ndarray  # of all rows in turn
    widths: np.ndarray
    lines: np.ndarray
    marked: list[int]  # the rows that start with # and yet look like data


def read_rows(text: str, header: Header, wanted: list[int]) -> Rows:
    """Without empty rows, comments and repeats of the header. Short rows are filled up."""
    if header.delimiter == " ":
        text = re.sub(r"(?m) +$", "", text)
    try:
        cells, widths, lines, marked = _records(text, header, wanted)
    except InputError:  # blanks after a closing quotation mark are harmless
        mended = re.sub(rf'" +(?=[{re.escape(header.delimiter)}\n]|\Z)', '"', text)
        cells, widths, lines, marked = _records(mended, header, wanted)
    if 0 < len(marked) < len(lines):
        raise InputError(
            f"row {lines[marked[0]]} starts with #, so it may be a comment or data. Remove the "
            "row, or the #."
        )
    names, starts = header.names, np.cumsum(widths) - widths
    if _has_row_names(text, header, widths, lines):
        names = ["", *names]
    for row in np.flatnonzero(widths > len(names)):
        own = cells[starts[row] :][: widths[row]]
        may_be_split = header.delimiter == "," and widths[row] > widths.min()
        if "".join(own[len(names) :]).strip() or (may_be_split and _has_split_number(own)):
            raise InputError(
                f"row {lines[row]} has {widths[row]} cells, but the header has {len(names)}. "
                "If a number has a decimal comma, or a text has the delimiter, put it in quotes, "
                "or save the table with semicolons."
            )
    if header.delimiter == " " and (is_short := widths < len(names) - (not names[-1])).any():
        raise InputError(
            f"row {lines[is_short.argmax()]} lacks a cell, and blanks do not show which. Write NA "
            "for a missing value."
        )
    if len(names) * len(lines) > MOST_CELLS:
        raise InputError(f"there are over {MOST_CELLS:,} cells. Leave out some columns.")
    table = np.full((len(lines), len(names)), "", dtype=object)
    for place in range(len(names)):
        is_there = widths > place
        table[is_there, place] = cells[starts[is_there] + place]
    while not names[-1] and not "".join(table[:, -1]).strip():
        names, table = names[:-1], table[:, :-1]
    return Rows(names, table, lines)


def _records(text: str, header: Header, wanted: list[int]) -> _Records:
    body = islice(io.StringIO(text), header.last_line, None)
    # Strictly, or a stray quotation mark would swallow the rows that follow it.
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    cells, marked = list[str](), list[int]()
    widths, lines, done, repeated = array("q"), array("q"), 0, header.cells
    try:
        for row in reader:
            start, done = done, reader.line_num
            if not row or not row[0][:1].isdigit():
                if row == repeated or not "".join(row).strip() or row[0].startswith("```"):
                    continue
                if row[0].startswith("#") and not is_missing(row[0]):
                    if 0 in wanted or not _has_numbers(row, wanted):
                        continue
                    marked.append(len(lines))
            cells += row
            widths.append(len(row))
            lines.append(start)
    except csv.Error as error:
        raise InputError(
            f"row {header.last_line + done + 1} has a quotation mark that is not closed, or text "
            f"after one ({error}). Remove the mark, or double it within a quoted cell."
        ) from None
    numbers = np.array(lines, dtype=int) + header.last_line + 1
    return _Records(np.array(cells, dtype=object), np.array(widths, dtype=int), numbers, marked)


def _has_numbers(row: list[str], places: list[int]) -> bool:
    return any(place < len(row) and is_number(row[place]) for place in places)


def _has_split_number(row: np.ndarray) -> bool:
    return any(a.lstrip("-+").isdigit() and b.isdigit() for a, b in pairwise(row))


def _has_row_names(text: str, header: Header, widths: np.ndarray, lines: np.ndarray) -> bool:
    """R's write.table puts a name in quotes before each row, and nothing above those."""
    if not len(lines) or (widths != len(header.names) + 1).any():
        return False
    start = [line[0] for line in islice(re.finditer(".*\n?", text), lines[0])]
    quoted = rf'"[^"]*"{re.escape(header.delimiter)}'
    is_named = re.match(rf"{quoted}.*[^\s{re.escape(header.delimiter)}]\s*$", start[-1])
    has_bare_cell = re.search(rf'{re.escape(header.delimiter)}[^"]', start[-1])
    return bool(is_named and has_bare_cell) and start[header.first_line - 1].startswith('"')
