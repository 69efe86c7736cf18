"""What the solvers share: set-up that is kept, plans applied to a tolerance, and the report."""

import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from fracpar.approx.functions import Bounds, Plan
from fracpar.approx.methods import SCALAR_SHARE
from fracpar.errors import InputError, ToleranceError, warn
from fracpar.operators.calculus import Application
from fracpar.operators.discretisation import Discretisation
from fracpar.operators.elliptic import EllipticOperator
from fracpar.operators.groups import Groups
from fracpar.operators.journal import Fingerprint, Journal, Monitor, Store
from fracpar.operators.load import Load
from fracpar.operators.presets import SolverParameters, checked_parameters
from fracpar.operators.shifted import Work

# A restart must match to 1e-9, so the solves may leave no more; less where digits are cheap.
REPRODUCIBLE, CHEAP_UNKNOWNS = 1e-9, 100_000
ROUGH_QUADRATURE = 1e-2


@dataclass
class Report:
    """The last call's errors, each relative to the L2 norm of the result, and its work."""

    method_error: float = 0.0
    """The worst error of the rational function over `bounds`."""
    solver_error: float = 0.0
    """A bound for what the linear solves left."""
    source_error: float = 0.0
    """An estimate for the quadrature of the data."""
    rounding_error: float = 0.0
    """An estimate for rounding in the stiffness matrix."""
    bounds: Bounds | None = None
    preconditioner: str = ""
    solves: int = 0
    iterations: int = 0
    seconds: float = 0.0
    """For bounds, fit, set-up and solves: all but assembly and checkpoints."""


class Solver:
    def __init__(
        self,
        operator: EllipticOperator,
        solver_parameters: SolverParameters,
        options_prefix: str | None,
        ensemble: Any,
    ) -> None:
        if not isinstance(operator, EllipticOperator):
            raise InputError(f"Expected an EllipticOperator, not {type(operator).__name__}.")
        self._operator = operator
        self._parameters, self._prefix = checked_parameters(solver_parameters), options_prefix
        self._groups = Groups(operator.function_space.comm, ensemble)
        self._work = Work()
        self._current: Discretisation | None = None
        self._warned: set[str] = set()
        self.report = Report()

    def _discretisation(self) -> Discretisation:
        current = self._current
        if current is None or current.matrices is not self._operator._matrices():
            current = Discretisation(self._operator, self._parameters, self._prefix, self._work)
        self._current = current
        return current

    @contextmanager
    def _reporting(self) -> Iterator[Discretisation]:
        report, before, started = Report(), replace(self._work), time.perf_counter()
        self.report = report
        discretisation = self._discretisation()
        try:
            yield discretisation
            report.preconditioner = discretisation.linear.preconditioner
            PETSc.garbage_cleanup(discretisation.matrices.mass.comm)
        finally:
            report.solves = self._work.solves - before.solves
            report.iterations = self._work.iterations - before.iterations
            elsewhere = self._work.seconds_elsewhere - before.seconds_elsewhere
            report.seconds = time.perf_counter() - started - elsewhere
            self._work.solve_seconds += report.seconds

    def _journal(
        self,
        checkpoint: Store | None,
        fingerprint: Fingerprint,
        monitor: Monitor | None,
        lifting: Any = None,
    ) -> Journal:
        discretisation = self._current
        assert discretisation is not None

        def watch(done: int, total: int, field: np.ndarray | None) -> None:
            if monitor is not None:
                monitor(
                    done, total, None if field is None else discretisation.solution(field, lifting)
                )

        return Journal(
            discretisation.matrices, self._groups, checkpoint, fingerprint, watch, self._work
        )

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warn(message)

    def _record(self, **errors: float) -> None:
        for name, error in errors.items():
            setattr(self.report, name, max(getattr(self.report, name), float(error)))

    def _load(self, discretisation: Discretisation, source: Any, name: str = "source") -> Load:
        load = discretisation.load(source, name)
        self._record(source_error=load.error)
        if load.error > ROUGH_QUADRATURE:
            self._warn_once(
                name,
                f"The {name} varies too fast for this mesh: two quadrature rules differ by "
                f"{load.error:.0e}. Refine or adapt the mesh.",
            )
        return load

    def _stored_plan(
        self,
        discretisation: Discretisation,
        journal: Journal,
        key: Hashable,
        make: Callable[[], Plan],
    ) -> Plan:
        if "apply.plan" in journal.notes:
            return Plan.from_json(journal.notes["apply.plan"])
        plan = journal.groups.agree(discretisation.plan(key, make))
        if journal.is_stored:
            journal.notes["apply.plan"] = plan.as_json()
        return plan

    def _apply(
        self,
        discretisation: Discretisation,
        journal: Journal,
        key: Hashable,
        make: Callable[[], Plan],
        load: np.ndarray,
        tolerance: float,
    ) -> tuple[list[np.ndarray], dict[str, Any]]:
        """The plan's rows applied to the load, and the errors for `_record_run`.

        The solves aim at their share of `tolerance` times a guess of the result's norm. Where
        the guess or the bounds turn out wrong, the run is repeated with better ones.
        """
        matrices, notes, agree = discretisation.matrices, journal.notes, journal.groups.agree
        relative = min(
            (1 - SCALAR_SHARE) * tolerance, REPRODUCIBLE if journal.must_reproduce else 1
        )
        relative /= 4 if matrices.size < CHEAP_UNKNOWNS else 1
        largest = matrices.largest(load)
        unit = notes.setdefault("apply.unit", agree(float(np.ldexp(1.0, np.frexp(largest)[1]))))
        for _ in range(3):
            plan = self._stored_plan(discretisation, journal, key, make)
            application = Application(discretisation.linear, plan, load, journal, unit)
            if "apply.sizes" not in notes:
                notes["apply.sizes"] = agree(application.expected_sizes(relative).tolist())
            outcome = application.run(relative * np.array(notes["apply.sizes"]))
            norms = np.array([matrices.norm(field) for field in outcome.fields])
            norms, errors, lowest = agree((norms, outcome.errors, outcome.lowest_seen))
            bounds_held = lowest >= 0.999 * plan.bounds[0]
            if not bounds_held:
                discretisation.widen_bounds(lowest)
                notes.pop("apply.plan", None)
            elif (errors <= relative * norms).all() or discretisation.linear.user_sets_tolerance:
                break
            notes["apply.sizes"] = (np.minimum(notes["apply.sizes"], norms) / 2).tolist()
        journal.forget("apply.")
        if not np.isfinite(norms).all():
            raise ToleranceError("The result overflows. Rescale the problem's units.")
        run = {
            "method_error": plan.error if bounds_held else np.inf,
            "solver_error": float((errors / np.where(norms > 0, norms, np.inf)).max()),
            "bounds": list(plan.bounds),
        }
        return [unit * field for field in outcome.fields], run

    def _record_run(self, run: dict[str, Any]) -> None:
        self._record(method_error=run["method_error"], solver_error=run["solver_error"])
        self.report.bounds = tuple(run["bounds"])

    def _judge(
        self, discretisation: Discretisation, tolerance: float, sensitivity: float, result: Any
    ) -> None:
        """`sensitivity` is the relative change of the result for one of the eigenvalues."""
        report = self.report
        self._record(rounding_error=sensitivity * discretisation.spectrum.rounding)
        if report.method_error > tolerance:
            raise ToleranceError(
                f"Rounding forbids the tolerance {tolerance:g} on this spectrum: the best "
                f"approximation is off by {report.method_error:.1e}. Ask for less.",
                result,
            )
        if report.method_error + report.solver_error > tolerance:
            raise ToleranceError(
                f"The linear solves may have left an error of {report.solver_error:.1e}, too much "
                f"for the tolerance {tolerance:g}. Leave ksp_rtol and ksp_atol out, or try the "
                'preset "direct".',
                result,
            )
        if report.rounding_error > tolerance:
            self._warn_once(
                "rounding",
                f"Rounding in the stiffness matrix may cause an error of up to "
                f"{report.rounding_error:.0e}, above the tolerance {tolerance:g}. Fewer cells of "
                "higher degree, or a milder contrast in the coefficients, would lessen it.",
            )


class SteadySolver(Solver):
    """u = w + g(A)(f - c w), where w lifts the Dirichlet data. These can be adapted."""

    _zeroth_order = 0.0
    """c: the factor of u in the equation."""

    def _settings(self) -> dict[str, Any]:
        """What the result depends on, besides the operator and the source."""
        raise NotImplementedError

    def _model(self, bounds: Callable[[], Bounds], tolerance: float) -> Plan:
        """g, as partial fractions within this relative tolerance."""
        raise NotImplementedError

    def solve(self, f: Any, **options: Any) -> Any:
        raise NotImplementedError

    def _begin(
        self, f: Any, checkpoint: Store | None, monitor: Monitor | None
    ) -> tuple[Journal, np.ndarray, Callable[[np.ndarray], Any]]:
        """The journal, the load for g(A), and what turns g(A)'s result into u."""
        discretisation = self._current
        assert discretisation is not None
        load, lifting = self._load(discretisation, f), discretisation.lifting()
        fingerprint = partial(self._fingerprint, discretisation, load)
        journal = self._journal(checkpoint, fingerprint, monitor, lifting)
        values, mean = self._reduced_load(discretisation, load, lifting)
        return journal, values, lambda field: discretisation.solution(field + mean, lifting)

    def _preflight(self) -> None:
        """Refuse now what the final solve of an adaptation would refuse."""

    def _fingerprint(self, discretisation: Discretisation, load: Load) -> dict[str, Any]:
        source = {"source": {"near": discretisation.signature(load.values)}}
        return self._settings() | discretisation.fingerprint() | source

    def _reduced_load(
        self, discretisation: Discretisation, load: Load, lifting: Any
    ) -> tuple[np.ndarray, float]:
        """The load for g(A), and the constant that a singular A leaves for u."""
        matrices, values = discretisation.matrices, load.values
        if load.is_blind:
            self._warn_once("blind", "The source is zero wherever this mesh samples it.")
        if lifting is not None and self._zeroth_order:
            values = values - self._zeroth_order * discretisation.mass_load(lifting)
        if not matrices.singular:
            return values, 0.0
        integral = matrices.sum(values)
        if self._zeroth_order:
            return values, integral / matrices.volume / self._zeroth_order
        scale = max(matrices.sum(np.abs(values)), 1e-300)
        if abs(integral) > max(1e-9, 3 * load.error) * scale:
            raise InputError(
                "There is no solution: with no Dirichlet or Robin part and no reaction, the "
                f"source must have zero integral, but it has {integral:.6g}. Subtract its mean, "
                f"{integral / matrices.volume:.12g}, or fix u on a part of the boundary."
            )
        return values, 0.0
