"""A call's errors and work, and whether it met its tolerance."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from firedrake import Function

from fracpar.approx.rational_functions import Bounds
from fracpar.cost import Cost
from fracpar.errors import ToleranceError, warn
from fracpar.fem.load import ACCURACY, Load
from fracpar.linalg.matrix_function import HARMLESS_AMPLIFICATION, Approximation
from fracpar.linalg.scaling import refuse_underflow
from fracpar.operators.coefficients import Source
from fracpar.parallel.reductions import global_any
from fracpar.solvers.discretisation import Discretisation

ROUGH_QUADRATURE = 1e-2


@dataclass
class Report:
    """The errors and the work of a solver's last call.

    Errors are relative to the L2 norm of the result. None of them is the error of the mesh,
    which only adaptation estimates.

    Attributes:
        method_error: The worst error of the rational approximant over ``bounds``.
        solver_error: An estimate of what the linear solves left.
        source_error: An estimate for the quadrature of the source.
        rounding_error: An estimate for rounding in the stiffness matrix.
        time_error: An estimate for the time steps, relative to the largest L2 norm of u;
            ``None`` where there are no steps.
        variance_error: With ``uniform_variance``, an estimate of the largest relative error of a
            node's variance; otherwise ``None``.
        bounds: The bounds of the spectrum that were used.
        preconditioner: ``"gamg"``, ``"cholesky"`` or the one that you chose.
        solves: The number of shifted solves.
        iterations: The number of Krylov iterations.
        seconds: The time for all but assembly and checkpoints.
    """

    method_error: float = 0.0
    solver_error: float = 0.0
    source_error: float = 0.0
    rounding_error: float = 0.0
    bounds: Bounds | None = None
    preconditioner: str = ""
    solves: int = 0
    iterations: int = 0
    seconds: float = 0.0
    time_error: float | None = None
    variance_error: float | None = None


class Reporter:
    """Fills in one solver's reports, and gives each of its warnings once."""

    def __init__(self, cost: Cost) -> None:
        self.report = Report()
        self._cost = cost
        self._warned: set[str] = set()
        self._amplification = 1.0

    @contextmanager
    def measuring(self) -> Iterator[None]:
        """One call, with a new report."""
        cost, before, started = self._cost, replace(self._cost), time.perf_counter()
        report = self.report = Report()
        self._amplification = 1.0
        try:
            yield
        finally:
            report.solves = cost.solves - before.solves
            report.iterations = cost.iterations - before.iterations
            elsewhere = cost.seconds_outside_solves - before.seconds_outside_solves
            report.seconds = time.perf_counter() - started - elsewhere
            cost.solve_seconds += report.seconds

    def warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warn(message)

    def record_errors(self, method_error: float, solver_error: float) -> None:
        self.report.method_error = max(self.report.method_error, float(method_error))
        self.report.solver_error = max(self.report.solver_error, float(solver_error))

    def record(self, approximation: Approximation) -> None:
        self.record_errors(approximation.method_error, approximation.solver_error)
        self.report.bounds = approximation.bounds
        self._amplification = max(self._amplification, approximation.amplification)

    def recorded_load(
        self,
        discretisation: Discretisation,
        source: Source,
        name: str = "source",
        accuracy: float = ACCURACY,
    ) -> Load:
        """The source's load, with its error in the report."""
        load = discretisation.load(source, name, accuracy)
        self.report.source_error = max(self.report.source_error, float(load.error))
        if load.error > ROUGH_QUADRATURE:
            self.warn_once(
                name,
                f"The {name} varies too fast for this mesh: its quadrature may be off by "
                f"{load.error:.0e}. Refine or adapt the mesh.",
            )
        return load

    def check_tolerance(
        self, tolerance: float, rounding_error: float, result: Function | Sequence[Function]
    ) -> None:
        report = self.report
        report.rounding_error = float(rounding_error)
        if report.method_error > tolerance:
            raise ToleranceError(
                f"The tolerance {tolerance:g} is out of reach on this spectrum: the best "
                f"approximation is off by {report.method_error:.1e}. Rounding forbids a better "
                "one, or a high exponent makes the function too steep. Ask for less.",
                result,
            )
        if report.method_error + report.solver_error > tolerance:
            raise ToleranceError(
                f"The linear solves may have left an error of {report.solver_error:.1e}, too much "
                f"for the tolerance {tolerance:g}. {self._cause()}",
                result,
            )
        if report.rounding_error > tolerance:
            self.warn_once(
                "rounding",
                f"Rounding in the stiffness matrix may cause an error of up to "
                f"{report.rounding_error:.0e}, above the tolerance {tolerance:g}. Fewer cells of "
                "higher degree, or a milder contrast in the coefficients, would lessen it.",
            )

    def _cause(self) -> str:
        """Of an error that the linear solves could not lessen."""
        if self._amplification > HARMLESS_AMPLIFICATION:
            return (
                "The cause is cancellation: the data hold so little of the lowest modes that the "
                f"exponent amplifies rounding {self._amplification:.0e} times or more. Lower the "
                "exponent, or ask for less."
            )
        return 'They have come down to rounding. Ask for less, or try the preset "direct".'


def refuse_vanished(
    discretisation: Discretisation, load: np.ndarray, results: list[Function]
) -> None:
    """The equations are invertible, so only underflow makes nothing of a load."""
    pencil = discretisation.pencil
    if global_any(pencil.comm, pencil.null_space.deflated_load(load) != 0):
        for result in results:
            refuse_underflow(pencil.comm, result.dat.data_ro)
