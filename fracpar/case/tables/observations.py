"""The [observations] table: noisy point values that a Matérn field is conditioned on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from fracpar.case.table import NOT_A_KEY, Settings, Table
from fracpar.case.tables.mesh import MeshSettings
from fracpar.case.values import Value
from fracpar.errors import InputError
from fracpar.expressions.syntax import NAME, same_name
from fracpar.validation.spelling import match

FITTED = ("range", "variance", "noise", "smoothness")


@dataclass(frozen=True, kw_only=True)
class ObservationSettings(Settings):
    """`noise` is a number or a column's name, and may be None if it is fitted."""

    file: Path
    coordinates: tuple[str, ...]
    value: str
    noise: float | str | None
    mean: float | None = None
    fit: tuple[str, ...] = ()
    predict: Path | None = None
    as_typed: dict[str, str] = field(metadata=NOT_A_KEY)

    def in_force(self) -> dict[str, object]:
        return super().in_force() | self.as_typed


def read_observations(tables: Callable[[str], Table]) -> ObservationSettings:
    """From the case's tables by name. It also fills in the context's `fitted`."""
    table, equation = tables("observations"), tables("problem").entries.get("equation")
    if not isinstance(equation, str) or not match(equation, ["matern"]):
        tables("problem").fail("equation", '[observations] needs equation = "matern". Set that.')
    for other in map(tables, ("method", "solver")):
        other.forbid(other.entries, "with [observations] fracpar chooses this itself. Remove it.")
    chosen = table.get("fit", lambda v: {each.choice(FITTED) for each in v.entries()}, set[str]())
    table.context.fitted = tuple(name for name in FITTED if name in chosen)
    file, typed = table.require("file", '"wells.csv"').path('a CSV file, such as "wells.csv"')
    as_typed, predict = {"file": typed}, None
    if "predict" in table:
        predict, as_typed["predict"] = table["predict"].path('a CSV file, such as "targets.csv"')
    if "noise" not in chosen:
        table.require("noise", '0.1, or a column\'s name; or name it in fit = ["noise"]')
    settings = ObservationSettings(
        file=file,
        coordinates=table.require("coordinates", '["east", "north"]').columns(),
        value=table.require("value", '"head"').name(),
        noise=table.get("noise", _noise, None),
        mean=table.get("mean", Value.number, None),
        fit=table.context.fitted,
        predict=predict,
        as_typed=as_typed,
    )
    if isinstance(settings.noise, str) and "noise" in chosen:
        table.fail("fit", "the noise is a column, so it cannot be fitted. Remove one of the two.")
    names = [*settings.coordinates, settings.value]
    if len(set(names)) < len(names):
        table.fail("coordinates", "a column is named twice, here or as the value. Name each once.")
    return settings


def check_observed_mesh(
    tables: Callable[[str], Table], mesh: MeshSettings, observations: ObservationSettings
) -> int | None:
    """The dimension, unless the mesh is a file's."""
    count, boundary = len(observations.coordinates), tables("boundary")
    if mesh.is_left_out:
        boundary.forbid(boundary.entries, "a boundary condition needs a [mesh]. Add one.")
    if mesh.box and len(mesh.box) != count:
        message = f"the box is {len(mesh.box)}D, so name {len(mesh.box)} column(s), not {count}."
        tables("observations").fail("coordinates", message)
    return count if mesh.file is None else None


def _noise(value: Value) -> float | str:
    """Text is a number where it can be read as one; a bare name, only if it is a parameter's."""
    if not isinstance(value.raw, str) or not any(map(str.isalpha, value.raw)):
        return value.number(0)
    name = value.raw.strip()
    if NAME.fullmatch(name) and not any(same_name(name, p) for p in value.context.parameters):
        return name
    try:
        value.number()
    except InputError:
        return value.name()
    return value.number(0)
