"""Restart states: all that a loop needs to go on, and the form in which that is stored.

A state's `read` and `write` spell out its stored names, so that renaming a class or an attribute
leaves the format as it is.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from fracpar.restart.series import DiskSeries, MemorySeries, Series

Notes = dict[str, Any]  # as JSON holds them


@dataclass
class Record:
    """A stored restart state: notes, and fields on the free nodes.

    Fields that will not change again are in `files` beside the checkpoint, and are written once.
    With `has_lost_fields`, one of those series is shorter than it was.
    """

    notes: Notes = dataclasses.field(default_factory=dict)
    fields: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    files: dict[str, DiskSeries] = dataclasses.field(default_factory=dict)
    new_series: Callable[[], Series] = MemorySeries
    has_lost_fields: bool = False

    def put(self, name: str, note: object) -> None:
        """None is not stored."""
        if note is not None:
            self.notes[name] = note.tolist() if isinstance(note, np.ndarray) else note

    def put_field(self, name: str, field: np.ndarray | None) -> None:
        if field is not None:
            self.fields[name] = field

    def put_series(self, prefix: str, fields: Iterable[np.ndarray]) -> None:
        self.fields.update({f"{prefix}{index}": field for index, field in enumerate(fields)})

    def put_finished(self, name: str, series: Series) -> None:
        if len(series):
            assert isinstance(series, DiskSeries)
            self.files[name] = series

    def finished(self, name: str) -> Series:
        """An empty series, if none is stored."""
        return self.files[name] if name in self.files else self.new_series()

    def array(self, name: str) -> np.ndarray | None:
        return np.array(self.notes[name]) if name in self.notes else None

    def series(self, prefix: str) -> list[np.ndarray]:
        """The fields prefix0, prefix1 and so on."""
        names = (f"{prefix}{index}" for index in itertools.count())
        return [self.fields[name] for name in itertools.takewhile(self.fields.__contains__, names)]


class RestartState(Protocol):
    @classmethod
    def read(cls, record: Record) -> Self:
        """An empty record gives the state at the start."""

    def write(self, record: Record) -> None: ...
