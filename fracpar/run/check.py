"""Check a case by running it up to its first function of A, and say what it is."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NoReturn

from firedrake.functionspaceimpl import WithGeometry
from mpi4py.MPI import Intracomm

from fracpar.adapt.discrete_problem import DiscreteProblem
from fracpar.approx.targets import Target
from fracpar.case.binding.binding import Binding, naming
from fracpar.case.binding.fields import CaseFields
from fracpar.case.binding.parts import Parts
from fracpar.case.case import Case
from fracpar.case.descriptor import PosedProblem, SteadyProblem
from fracpar.case.tables.adapt import AdaptSettings
from fracpar.fem.spaces import degree_of
from fracpar.linalg.matrix_function import MatrixFunctions
from fracpar.mesh.arrays import UNTAGGED
from fracpar.mesh.building import NamedMesh
from fracpar.mesh.cad.model import cad_model
from fracpar.mesh.coordinates import is_periodic
from fracpar.mesh.refinement import check_refinable
from fracpar.output.vtk import require_vtk
from fracpar.run.fingerprint import case_fingerprint
from fracpar.run.kriging import CaseKriging
from fracpar.run.meshing import make_mesh
from fracpar.run.observed import Observed
from fracpar.run.problems import CaseProblems
from fracpar.solvers.discretisation import Discretisation

QUICK_ESTIMATE = 5000  # unknowns, up to which an adaptation's first estimate is made in full


class _FarEnough(Exception):
    """All that comes later is arithmetic."""


def _stop(*_: object) -> NoReturn:
    raise _FarEnough


class _Fitting(MatrixFunctions):
    """Fits the approximant, which may be refused, and stops before its solves."""

    def __init__(self, discretisation: Discretisation) -> None:
        super().__init__(discretisation.linear, discretisation.spectrum)
        self._fitted_on = discretisation.spectrum

    def approximant(self, target: Target, *arguments: object, **keywords: object) -> NoReturn:
        target.approximant(self._fitted_on)
        raise _FarEnough

    apply = apply_decreasing = approximant


def _rehearse(posed: PosedProblem) -> None:
    """The solver's own code, so that it has no refusal that only a run would meet."""
    discretisation = posed.solver.context.discretisation()
    discretisation.functions = _Fitting(discretisation)
    with suppress(_FarEnough):
        posed.solve(None, _stop)
    if isinstance(posed, SteadyProblem):  # several exponents may be solved for in turn
        for target in posed.solver.equation.targets()[1:]:
            target.approximant(discretisation.spectrum)


def _rehearse_adaptation(binding: Binding, adapt: AdaptSettings, problems: CaseProblems) -> None:
    posed = problems.first
    assert isinstance(posed, SteadyProblem)
    solver, goal = posed.solver, binding.goal(adapt)
    if solver.context.space.dim() > QUICK_ESTIMATE:
        solver.equation.check(solver.context.discretisation().spectrum)
        problem = DiscreteProblem(solver, posed.source)
        for member in map(problem.for_equation, solver.equation.members()):
            goal.check(member)
            goal.approximant(member, 1e-2)
        return
    with suppress(_FarEnough):
        problems.adapt(adapt, None, _stop, None)


def _listed(settings: Mapping[str, object]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in settings.items())


def _joined_sides(named: NamedMesh) -> str:
    names = {each[0]: tag for tag, each in named.joined.items() if each}
    tags = sorted(set(named.joined) - {UNTAGGED})
    return f"joined sides {Parts('side', tags, names).listing()}" if tags else "sides joined"


def _lines(case: Case, space: WithGeometry, found: dict[str, str]) -> list[str]:
    mesh, settings = space.mesh(), case.as_dict()
    rows = {
        "mesh": f"{mesh.comm.allreduce(mesh.cell_set.size)} cells ({mesh.ufl_cell().cellname}) in "
        f"{mesh.geometric_dimension}D, degree {degree_of(space)}, {space.dim()} unknowns",
        **found,
    }
    if case.mesh.refine:
        rows["mesh"] += f", with refine = {case.mesh.refine}"
    if case.mesh.is_left_out:
        rows["mesh"] += ", built for the starting parameters"
    tables = ("fields", "problem", "observations", "method", "adapt", "solver", "output")
    rows |= {
        name: _listed(settings[name]) for name in (*tables, "checkpoint") if settings.get(name)
    }
    return [f"{case.path} is valid.", *(f"  {name:<10} {text}" for name, text in rows.items())]


def _describe_observed(case: Case, comm: Intracomm) -> list[str]:
    observed = Observed(case, comm)
    with naming(case):
        if case.output.vtk:
            require_vtk()
        stage = CaseKriging(case, observed, CaseFields(case, comm), comm).kriging.first_stage()
    values, places = observed.values, len(stage.observations.values)
    data = f"{len(values)} values at {places} places, from {values.min():g} to {values.max():g}"
    return _lines(case, stage.prior.space, {"data": f"{data}; {len(observed.targets)} targets"})


def describe(case: Case, comm: Intracomm) -> list[str]:
    case_fingerprint(case, comm)
    if case.observations is not None:
        return _describe_observed(case, comm)
    with naming(case):
        if case.output.vtk:
            require_vtk()
        named = make_mesh(case, comm)
        binding = Binding(case, named)
        problems = CaseProblems(binding, named.mesh, [])
        posed = problems.first
        space = posed.solver.context.space
        mesh = space.mesh()
        binding.probes(space)
        if case.adapt is not None:
            check_refinable(mesh)
            _rehearse_adaptation(binding, case.adapt, problems)
        _rehearse(posed)
        configuration = posed.solver.context.discretisation().linear.configuration
    conditions = [
        f"{binding.boundaries.label(tag)} {kind}" + ("" if value is None else f" {value.text}")
        for tag, (kind, value) in binding.conditions.by_tag.items()
    ]
    rows = {"regions": binding.regions.listing(), "boundary": ", ".join(conditions) or "none"}
    if is_periodic(named.mesh):
        rows["periodic"] = _joined_sides(named)
    rows["linear"] = f"preconditioner {configuration.preconditioner}"
    model = cad_model(named.mesh)
    return _lines(case, space, rows) + ([] if model is None else model.describe())
