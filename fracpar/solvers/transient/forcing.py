"""The loads of a source that depends on t or u, and what tells it from other sources."""

import math
from contextlib import suppress

import numpy as np
import ufl
from firedrake import Function, TestFunction, assemble

from fracpar.errors import InputError, ToleranceError
from fracpar.fem.load import ACCURACY
from fracpar.fem.quadrature import symmetric_measure
from fracpar.fem.spaces import cell_space
from fracpar.parallel.reductions import global_any, global_dot, max_norm
from fracpar.restart.fingerprint import Fingerprint, up_to_rounding
from fracpar.solvers.report import Reporter
from fracpar.solvers.transient.enclosing import survey_by_enclosure
from fracpar.solvers.transient.problem import InitialValueProblem
from fracpar.solvers.transient.sampling import survey_by_sampling
from fracpar.solvers.transient.source import SourceFunction, VaryingSource
from fracpar.solvers.transient.timetable import Survey, Timetable

GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fall in step with no period
SAMPLE_DEGREE = 7  # of the quadrature in fingerprints, so it must stay


class NotFinite(ToleranceError):
    """The source has no value at some t and u."""

    def __init__(self, time: float, reason: str) -> None:
        super().__init__(f"At t = {time:.4g} the {reason}")
        self.reason = reason


class Forcing:
    def __init__(
        self, problem: InitialValueProblem, source: VaryingSource, reporter: Reporter
    ) -> None:
        self._problem, self._reporter = problem, reporter
        self._discretisation = problem.discretisation
        self._u = Function(self._discretisation.space, name="u")
        self.source = SourceFunction(source, self._u)
        self._initial = problem.initial_field()

    def sample_load(self) -> np.ndarray:
        """At the initial u, and a time that no source singles out. It refuses a faulty source."""
        self._assign(self._initial)
        value = self.source.at(self._problem.end_time / math.e)
        return self._discretisation.load(value).values

    def load(
        self, time: float, field: np.ndarray, accuracy: float = ACCURACY, recorded: bool = True
    ) -> np.ndarray:
        """Its error goes into the report if it is `recorded`."""
        self._assign(field)
        try:
            value = self.source.at(time)
        except (ArithmeticError, ValueError) as error:
            if isinstance(error, ValueError) and "math domain" not in str(error):
                raise
            raise NotFinite(time, f"source is not finite: {error}.") from error
        discretisation = self._discretisation
        try:
            if recorded:
                return self._reporter.recorded_load(discretisation, value, accuracy=accuracy).values
            return discretisation.load(value, accuracy=accuracy).values
        except InputError as error:
            raise NotFinite(time, str(error)) from None

    def steepest_slope(self, time: float, field: np.ndarray) -> float:
        """The largest |∂f/∂u| that the source's expression shows."""
        self._assign(field)
        with suppress(ArithmeticError, ValueError):  # the load reports it
            value = self.source.at(time)
            if self._u in ufl.algorithms.extract_coefficients(value):
                cells = Function(cell_space(self._u.function_space().mesh()))
                slopes = cells.interpolate(ufl.diff(value, self._u)).dat.data_ro
                return max_norm(self._u.comm, slopes[np.isfinite(slopes)])
        return 0.0

    def survey(self) -> Survey:
        source, end = self.source, self._problem.end_time
        # At u = 0, a factor such as assemble(u*dx) would make the rest of its term vanish.
        for field in (self._generic_fields(self._size_of_u())[0], self._initial):
            self._assign(field)
            with suppress(ArithmeticError, ValueError):
                value = source.at(end / math.e)
                break
        else:
            value = source.at(end / math.e)
        if source.reads_time:
            return survey_by_sampling(source, end)
        return survey_by_enclosure(value, source.time, self._discretisation.space.mesh(), end)

    def least_size(self, timetable: Timetable) -> float:
        """Well below the norm that the source will give u: errors far below that are harmless."""
        pencil, end = self._discretisation.pencil, self._problem.end_time
        with np.errstate(over="ignore", under="ignore"):
            memory = np.float64(self._discretisation.spectrum.bounds[0]) ** -self._problem.exponent
        largest = 0.0
        for time, width in self._telling_times(timetable.survey):
            load = self._rough_load(time, self._initial)
            if unit := max_norm(pencil.comm, load):
                square = global_dot(pencil.comm, load / unit, load / unit / pencil.mass_diagonal)
                largest = max(largest, unit * math.sqrt(square) * min(width, end / 32, memory))
        return 1e-3 * float(largest)

    def fingerprint(self, survey: Survey) -> Fingerprint:
        """The source at other times and other u than `sample_load` has.

        Checkpoints that are older than these entries are taken to agree with them.
        """
        nodes, end = self._discretisation.nodes, self._problem.end_time
        load = self._rough_load(end / math.e, self._initial)
        driven = max_norm(nodes.comm, load / self._discretisation.pencil.mass_diagonal)
        # Sizes are rounded, so that no rank count or quadrature moves them.
        sizes = self._size_of_u(), 4.0 ** round(math.log(driven * end or 1, 4) + 0.137)
        fields = [self._initial, *(f for size in sizes for f in self._generic_fields(size))]
        entries: dict[str, object] = {}
        for number, field in enumerate(fields):
            total = np.zeros(2)
            for index, (time, _) in enumerate(self._telling_times(survey, 4 if number > 1 else 16)):
                moment, scale = nodes.signature(self._rough_load(time, field))
                total += (1 + index * GOLDEN % 1) * moment, scale
            if np.isfinite(total).all():
                entries[f"source, sample {number + 1}"] = up_to_rounding(total.tolist())
        entries["source's switches"] = up_to_rounding([sum(survey.switches), end])
        return Fingerprint(entries, entries)

    def _rough_load(self, time: float, field: np.ndarray) -> np.ndarray:
        """By one fixed rule, and zero where the source has no value."""
        nodes, load = self._discretisation.nodes, np.zeros(len(field))
        self._assign(field)
        with suppress(ArithmeticError, ValueError):
            measure = symmetric_measure(nodes.space.mesh(), SAMPLE_DEGREE)
            value = self.source.at(time)
            load = nodes.restrict(assemble(value * TestFunction(nodes.space) * measure))
        return np.zeros(len(field)) if global_any(nodes.comm, ~np.isfinite(load)) else load

    def _telling_times(self, survey: Survey, most: int = 16) -> list[tuple[float, float]]:
        end = self._problem.end_time
        spread = [(end * (k * GOLDEN % 1), end) for k in range(1, most // 2 + 1)]
        return spread + survey.telling_times(most)

    def _size_of_u(self) -> float:
        size = max_norm(self._u.comm, self._problem.solution(self._initial).dat.data_ro)
        return 2.0 ** round(math.log2(size or 1) + 0.137)

    def _generic_fields(self, size: float) -> list[np.ndarray]:
        """One of one sign, for which most sources have a value, and one of both signs."""
        nodes = self._discretisation.nodes
        noise = nodes.numbering.noise[nodes.indices]
        return [size * (0.5 + 0.5 * noise), 4 * size * noise]

    def _assign(self, field: np.ndarray) -> None:
        self._u.dat.data_wo[:] = self._problem.solution(field).dat.data_ro
