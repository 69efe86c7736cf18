"""Whether the snapshots of an exact evolution meet a tolerance that is relative to their norms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracpar.linalg.matrix_function import ScaledApproximation
from fracpar.solvers.report import Reporter
from fracpar.solvers.transient.problem import FINEST


@dataclass
class Verdict:
    """On the snapshots so far. `shortfall` is the least ratio, if below 1, of allowed to actual.

    Where u has sunk into the rounding of its slowest mode no relative error can be had. That
    is first so at `sunk_time`, and `sunk_error` is the largest absolute error there.
    """

    shortfall: float = 1.0
    method_error: float = 0.0
    solver_error: float = 0.0
    sunk_time: float | None = None
    sunk_error: float = 0.0

    def add(
        self,
        times: Sequence[float],
        total: ScaledApproximation,
        norms: np.ndarray,
        tolerance: float,
    ) -> None:
        errors = total.method_errors + total.solver_errors
        missed = errors > tolerance * norms
        ratios = tolerance * norms[missed] / errors[missed]
        self.shortfall = float(ratios.min(initial=self.shortfall))
        sunk = missed & (errors <= 100 * FINEST * total.scales) & (norms < 1e-2 * total.scales)
        if sunk.any() and self.sunk_time is None:
            self.sunk_time = times[sunk.argmax()]
        self.sunk_error = float(errors[sunk].max(initial=self.sunk_error))
        sizes = np.where(sunk | (norms == 0), np.inf, norms)
        relative = np.array([total.method_errors, total.solver_errors]) / sizes
        worst = relative[:, relative.sum(axis=0).argmax()]
        if worst.sum() > self.method_error + self.solver_error:
            self.method_error, self.solver_error = worst.tolist()

    def report(self, reporter: Reporter) -> None:
        if self.sunk_time is not None:
            reporter.warn_once(
                "decay",
                f"By t = {self.sunk_time:g} u has decayed so far below its slowest mode that "
                f"rounding forbids a relative tolerance. Its L2 error is at most "
                f"{self.sunk_error:.1e}.",
            )
        reporter.record_errors(self.method_error, self.solver_error)
