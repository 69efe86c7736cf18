"""The snapshots that an integration has reached."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from fracpar.restart.series import Series
from fracpar.restart.state import Record
from fracpar.solvers.sequence import FieldSequence
from fracpar.solvers.transient.history import History
from fracpar.solvers.transient.problem import InitialValueProblem
from fracpar.solvers.transient.timetable import stands_for


@dataclass
class Snapshots:
    """`fields` are in the order of their times.

    Formats 1 and 2 held them in the checkpoint, by the index of their time: those are `inherited`.
    """

    fields: Series
    inherited: dict[int, np.ndarray] = field(default_factory=dict)

    @classmethod
    def read(cls, record: Record, name: str) -> Self:
        keys = (key for key in record.fields if key.startswith(name))
        inherited = {int(key.removeprefix(name)): record.fields[key] for key in keys}
        return cls(record.finished(name), inherited)

    def write(self, record: Record, name: str) -> None:
        record.put_finished(name, self.fields)

    def migrate(self, problem: InitialValueProblem) -> None:
        for index in itertools.takewhile(self.inherited.__contains__, problem.order):
            self.add(self.inherited.pop(index))

    def __len__(self) -> int:
        return len(self.fields)

    def next_time(self, problem: InitialValueProblem) -> float:
        """Infinite when all are there."""
        is_full = len(self) >= len(problem.times)
        return math.inf if is_full else problem.times[problem.order[len(self)]]

    def add(self, snapshot: np.ndarray) -> None:
        self.fields.append(snapshot)

    def add_reached(self, problem: InitialValueProblem, history: History) -> bool:
        """Those that the history's time stands for, and whether there are any."""
        before = len(self)
        while stands_for(history.time, self.next_time(problem)):
            self.add(history.field)
        return len(self) > before

    def functions(self, problem: InitialValueProblem) -> FieldSequence:
        """In the user's order, up to the first that has not been reached."""
        rows = np.argsort(problem.order).tolist()
        reached = list(itertools.takewhile(lambda row: row < len(self), rows))
        return FieldSequence(self.fields, reached, problem.solution)
