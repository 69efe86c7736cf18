"""Read a case file and check all that can be checked without a mesh."""

from collections.abc import Sequence
from pathlib import Path

from fracpar.case.case import Case
from fracpar.case.keys import belongs_elsewhere, recognise
from fracpar.case.overrides import apply_overrides
from fracpar.case.table import Table
from fracpar.case.tables.adapt import read_adapt
from fracpar.case.tables.boundary import read_boundary
from fracpar.case.tables.checkpoint import read_checkpoint
from fracpar.case.tables.fields import declare_fields, read_fields
from fracpar.case.tables.mesh import read_mesh_table
from fracpar.case.tables.method import read_method
from fracpar.case.tables.observations import check_observed_mesh, read_observations
from fracpar.case.tables.output import read_output
from fracpar.case.tables.parameters import parameter_name, read_parameters
from fracpar.case.tables.problem import read_problem
from fracpar.case.tables.solver import read_solver
from fracpar.case.text import read_tables
from fracpar.case.values import Context
from fracpar.validation.spelling import did_you_mean


def read_case(path: Path, overrides: Sequence[str] = ()) -> Case:
    """The case in the file at `path`, with "TABLE.KEY=VALUE" `overrides` laid over it.

    Raises InputError with one message that names the file, the key and the cure.
    """
    context = Context(Path(path))
    tables = recognise(read_tables(context.path), str(path))
    names_in_file = {name: set(tables.get(name, ())) for name in ("parameters", "fields")}
    apply_overrides(tables, overrides, context)

    def table(name: str) -> Table:
        return Table(name, tables.get(name, {}), context)

    declare_fields(table("fields"))
    read_parameters(table("parameters"))
    fields = read_fields(table("fields"))
    observations = read_observations(table) if "observations" in tables else None
    mesh = read_mesh_table(table("mesh"), "adapt" in tables, observations is not None)
    dimension = len(mesh.box) if mesh.box else None
    if observations is not None:
        dimension = check_observed_mesh(table, mesh, observations)
    problem = read_problem(table("problem"), dimension)
    method = read_method(table("method"), problem)
    if not method.kind.takes_shift:
        table("problem").forbid(
            ["shift"], 'this needs the method "rational". Remove it, or change [method].'
        )
    output = read_output(table("output"), dimension)
    case = Case(
        path=context.path,
        mesh=mesh,
        parameters=context.parameters,
        fields=fields,
        problem=problem,
        boundary=read_boundary(table("boundary"), problem, dimension),
        method=method,
        adapt=read_adapt(table("adapt"), problem, method, output) if "adapt" in tables else None,
        solver=read_solver(table("solver"), belongs_elsewhere),
        output=output,
        checkpoint=read_checkpoint(table("checkpoint")),
        observations=observations,
    )

    # A misspelt --set would otherwise give a whole sweep the same answer.
    for kind, in_file in names_in_file.items():
        for name in table(kind).entries:
            if name not in in_file and parameter_name(name) not in context.used_names:
                table(kind).fail(
                    name,
                    f"the file has no such {kind[:-1]} and no expression uses it."
                    + (did_you_mean(name, sorted(in_file)) or " Check its name."),
                )
    return case
