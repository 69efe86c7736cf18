"""A checkpoint's format and its table of contents, read without Firedrake."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, NotRequired, TypedDict

import h5py
import numpy as np

from fracpar.errors import InputError
from fracpar.files.hdf5 import open_hdf5, open_unchecked, read_array
from fracpar.files.seal import corrupt, read_isolated, reporting_damage
from fracpar.restart.row_file import NAME

if TYPE_CHECKING:
    from fracpar.restart.state import Notes

FORMAT = 3
FORMAT_ATTRIBUTE, CONTENTS_ARRAY = "fracpar_format", "fracpar_state"


class Section(TypedDict):
    """The part of one loop: the case, the adaptation or the solve."""

    fingerprint: dict[str, object]
    notes: "Notes"


class Contents(TypedDict):
    sections: dict[str, Section]
    mesh: str
    fields: list[str]
    companion_mesh: NotRequired[str]
    series: NotRequired[dict[str, tuple[str, int]]]  # the file and the length of each


def add_contents(path: Path, text: bytes) -> None:
    with h5py.File(path, "r+", locking=False) as file:
        file.attrs[FORMAT_ATTRIBUTE] = FORMAT
        file[CONTENTS_ARRAY] = np.frombuffer(text, dtype=np.uint8)


def stored_format(path: Path, is_intact: bool) -> int | None:
    """None if it cannot be read. A newer format may have another kind of checksum."""
    try:
        return _read_format(path) if is_intact else read_isolated(_read_format, path)
    except InputError:
        return None


def _read_format(path: Path) -> int:
    with reporting_damage(), open_unchecked(path) as file:  # no link is followed
        return int(file.attrs[FORMAT_ATTRIBUTE])


def stored_contents(path: Path) -> Contents:
    with reporting_damage(path), open_hdf5(path) as file:
        contents = json.loads(read_array(file[CONTENTS_ARRAY]).tobytes())
        names = [contents["mesh"], contents.get("companion_mesh", ""), *contents["fields"]]
        tables = [s[key] for s in contents["sections"].values() for key in ("fingerprint", "notes")]
        if {type(each) for each in names} - {str} or {type(each) for each in tables} - {dict}:
            raise corrupt("an invalid table of contents")
        for name, count in contents.get("series", {}).values():
            if not (NAME.fullmatch(name) and type(count) is int and count > 0):
                raise corrupt("an invalid table of contents")
    return contents
