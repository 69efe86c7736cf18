"""The checked contents of a case file. Attribute names are the file's key names."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from fracpar.case.descriptor import ProblemSettings
from fracpar.case.table import Settings
from fracpar.case.tables.adapt import AdaptSettings
from fracpar.case.tables.boundary import BoundarySettings
from fracpar.case.tables.checkpoint import CheckpointSettings
from fracpar.case.tables.fields import FieldSettings
from fracpar.case.tables.mesh import MeshSettings
from fracpar.case.tables.method import MethodSettings
from fracpar.case.tables.observations import ObservationSettings
from fracpar.case.tables.output import OutputSettings
from fracpar.case.tables.solver import SolverSettings
from fracpar.case.values import Tag
from fracpar.expressions.expression import Expression


@dataclass(frozen=True)
class Case:
    path: Path
    mesh: MeshSettings
    parameters: dict[str, float]
    fields: dict[str, FieldSettings]
    problem: ProblemSettings
    boundary: BoundarySettings
    method: MethodSettings
    adapt: AdaptSettings | None
    solver: SolverSettings
    output: OutputSettings
    checkpoint: CheckpointSettings
    observations: ObservationSettings | None

    def _tables(self) -> dict[str, Settings]:
        tables = {
            "mesh": self.mesh,
            "problem": self.problem,
            "boundary": self.boundary,
            "method": self.method,
            "solver": self.solver,
            "output": self.output,
            "checkpoint": self.checkpoint,
            "adapt": self.adapt,
            "observations": self.observations,
        }
        if self.observations is not None:  # they are conditioned on by factorisations
            del tables["method"], tables["solver"]
        return {name: table for name, table in tables.items() if table is not None}

    def as_dict(self) -> dict[str, dict[str, object]]:
        """The settings in force, for JSON: the same however the file spells them."""
        tables = {name: table.in_force() for name, table in self._tables().items()}
        if not self.method.kind.takes_shift:
            tables["problem"].pop("shift", None)
        tables = {"mesh": tables.pop("mesh"), "parameters": {**self.parameters}, **tables}
        if self.fields:
            tables["fields"] = {name: each.in_force() for name, each in self.fields.items()}
        return {name: _plain_table(table) for name, table in tables.items()}

    def defaults(self) -> dict[str, dict[str, object]]:
        """In the form of `as_dict`, for the keys that have one."""
        return {name: _plain_table(table.defaults()) for name, table in self._tables().items()}


def _plain_table(table: Mapping[Tag, object] | Mapping[str, object]) -> dict[str, object]:
    return {
        str(key): _plain(value) for key, value in sorted(table.items(), key=lambda e: str(e[0]))
    }


def _plain(value: object) -> object:
    if isinstance(value, Expression):
        return value.canonical if value.constant is None else value.constant
    if isinstance(value, dict):
        return _plain_table(value)
    if isinstance(value, tuple):
        return [_plain(entry) for entry in value]
    return value
