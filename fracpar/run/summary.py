"""The entries of a run's summary, from its solver, its fields and its process."""

import math
import resource
import sys
from collections.abc import Sequence
from importlib.metadata import version

from firedrake import Cofunction, Function
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc
from mpi4py.MPI import Intracomm

import fracpar
from fracpar.adapt.loop import Result
from fracpar.case.case import Case
from fracpar.case.descriptor import ProblemSettings
from fracpar.errors import FracparError, Interrupted
from fracpar.mesh.cad.model import CadModel
from fracpar.mesh.statistics import vertex_count
from fracpar.output.summary import Goal, Summary
from fracpar.run.measures import FieldMeasures
from fracpar.solvers.report import Report


def first_entries(ranks: int, groups: int) -> Summary:
    """Those that every summary has, however early the run ends."""
    return {
        "status": "failed",
        "ranks": ranks,
        "groups": groups,
        "unknowns": None,
        "vertices": None,
        "integral": None,
        "l2_norm": None,
        "probes": None,
        "method_error": None,
        "adaptation": [],
    }


def space_entries(space: WithGeometry) -> Summary:
    return {"unknowns": space.dim(), "vertices": vertex_count(space.mesh())}


def field_entries(
    problem: ProblemSettings, functions: Sequence[Function], probes: Sequence[Cofunction]
) -> Summary:
    """A run that failed may have fewer fields than it was asked for."""
    measures = FieldMeasures(functions[0].function_space(), probes)
    measured = [measures.of(u) for u in functions]
    entries = measured[problem.main_field].copy()
    if labels := problem.labels():
        entries["fields"] = [{**a, **b} for a, b in zip(labels, measured, strict=False)]
    return entries


def goal_entries(result: Result) -> Summary:
    values = result.value if isinstance(result.value, list) else [result.value]
    goal = Goal(value=values[0], error_estimate=result.error_estimate)
    if len(values) > 1:
        goal["values"] = values
    if math.isnan(result.geometry_error):
        return {"goal": goal}
    return {"goal": goal, "geometry_error": result.geometry_error}


def report_entries(report: Report) -> Summary:
    optional: Summary = {} if report.time_error is None else {"time_error": report.time_error}
    if report.variance_error is not None:
        optional["variance_error"] = report.variance_error
    return optional | {
        "method_error": report.method_error,
        "solver_error": report.solver_error,
        "source_error": report.source_error,
        "rounding_error": report.rounding_error,
        "bounds": report.bounds,
        "preconditioner": report.preconditioner,
    }


def not_covered(case: Case, summary: Summary, model: CadModel | None) -> list[str]:
    """The errors of which no figure of the run says anything."""
    # The first step's flux says nothing of the mesh's error in u.
    is_adapted = case.adapt is not None and case.adapt.goal != "first-step-flux"
    has_shape = case.mesh.file is not None and "geometry_error" not in summary
    has_shape |= model is not None and model.summary.strays
    is_adapted |= "posterior" in summary  # which has estimates of its own
    return ["mesh"] * (not is_adapted) + ["geometry"] * has_shape


def all_warnings(comm: Intracomm, own: Sequence[str]) -> list[str]:
    """A group of ranks may have had one that the others did not."""
    return list(dict.fromkeys(text for each in comm.allgather(own) for text in each))


def status_entries(error: FracparError | None) -> Summary:
    if error is None:
        return {"status": "finished"}
    status = "interrupted" if isinstance(error, Interrupted) else "failed"
    return {"status": status, "message": str(error)}


def process_entries(comm: Intracomm) -> Summary:
    unit = 1 if sys.platform == "darwin" else 1024
    return {
        "peak_memory": comm.allreduce(unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss),
        "versions": {
            "fracpar": fracpar.__version__,
            "firedrake": version("firedrake"),
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        },
    }
