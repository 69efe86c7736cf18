"""The restart state of a run of samples."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from fracpar.restart.series import Series
from fracpar.restart.state import Record


@dataclass
class SamplingState:
    """The samples so far, before they are scaled by the deviation, and their worst errors.

    Formats 1 and 2 held the samples in the checkpoint: those are `inherited`.
    """

    samples: Series
    inherited: list[np.ndarray] = field(default_factory=list)
    method_error: float = 0.0
    solver_error: float = 0.0

    @classmethod
    def read(cls, record: Record) -> Self:
        samples = record.finished("samples")  # those before a damaged one are still good
        if not record.notes:
            return cls(samples)
        errors = record.notes["errors"]
        return cls(samples, record.series("sample"), errors["method_error"], errors["solver_error"])

    def write(self, record: Record) -> None:
        record.put("errors", {"method_error": self.method_error, "solver_error": self.solver_error})
        record.put_finished("samples", self.samples)
