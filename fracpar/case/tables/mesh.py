"""The [mesh] table."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from fracpar.case.table import NOT_A_KEY, Settings, Table
from fracpar.case.values import Value
from fracpar.validation.directions import DIRECTIONS
from fracpar.validation.suffixes import CAD_SUFFIXES

MAX_LAYERS = 20
MAX_REFINEMENTS = 30
MAX_ELEMENT_DEGREE = 8

_BOX_KEYS = ("box", "size")


@dataclass(frozen=True)
class MeshSettings(Settings):
    """At most one of `box` and `file` is set. With a file, `size` is empty.

    `periodic` is a file's choice, or a box's directions if it has any.
    """

    box: tuple[int, ...] | None = None
    size: tuple[float, ...] = ()
    refine: int = 0
    layers: int = 0
    corner_layers: int = 0
    file: Path | None = None
    cell_size: float | None = None
    tag_array: str | None = None
    periodic: bool | tuple[str, ...] | None = None
    degree: int | Literal["auto"] = 1
    file_as_typed: str | None = field(default=None, metadata=NOT_A_KEY)

    @property
    def is_left_out(self) -> bool:
        """Whether it is to be built around observations."""
        return self.box is None and self.file is None

    def in_force(self) -> dict[str, object]:
        if self.is_left_out:
            return {"refine": self.refine}
        unused = [key for key in ("refine", "corner_layers") if not getattr(self, key)]
        if self.file is not None:
            unused += [*_BOX_KEYS] + ([] if self.layers else ["layers"])
        rest = {key: value for key, value in super().in_force().items() if key not in unused}
        return rest if self.file is None else rest | {"file": self.file_as_typed}


def read_mesh_table(table: Table, is_adapted: bool, has_observations: bool) -> MeshSettings:
    degree = table.get("degree", lambda value: _degree(value, is_adapted), 1)
    layers, corner_layers = (
        table.get(key, lambda value: value.integer(0, MAX_LAYERS), 0)
        for key in ("layers", "corner_layers")
    )
    refine = table.get("refine", lambda value: value.integer(0, MAX_REFINEMENTS), 0)
    if has_observations and "box" not in table and "file" not in table:
        cure = "this needs mesh.box or mesh.file. A mesh that is built to suit takes only refine."
        table.forbid(sorted(table.entries.keys() - {"refine"}), cure)
        return MeshSettings(refine=refine)
    common = MeshSettings(refine=refine, layers=layers, corner_layers=corner_layers, degree=degree)
    settings = _with_file(table, common) if "file" in table else _with_box(table, common)
    if settings.file is None or settings.file.suffix.lower() not in CAD_SUFFIXES:
        table.forbid(["cell_size"], "this is for a CAD file: STEP, IGES or BREP. Remove it.")
    if settings.periodic:
        _check_periodic(table, settings, is_adapted)
    return replace(settings, cell_size=table.get("cell_size", Value.positive, None))


def _check_periodic(table: Table, settings: MeshSettings, is_adapted: bool) -> None:
    if is_adapted:
        table.fail(
            "periodic",
            "a periodic mesh cannot be adapted, as refinement does not keep its sides alike. "
            "Remove [adapt], and choose the mesh and the degree yourself.",
        )
    if settings.corner_layers or (settings.layers and settings.file):
        table.fail(
            "corner_layers" if settings.corner_layers else "layers",
            "these cannot be cut into a periodic mesh. Remove the key, and "
            + ("grade the mesh in Gmsh." if settings.file else "use mesh.layers alone."),
        )


def _degree(value: Value, is_adapted: bool) -> int | Literal["auto"]:
    if not isinstance(value.raw, str) or value.raw.strip().lower() != "auto":
        return value.integer(1, MAX_ELEMENT_DEGREE)
    if not is_adapted:
        value.fail(
            '"auto" lets an adaptation choose. Add [adapt] with a tolerance, or give a number.'
        )
    return "auto"


def _with_file(table: Table, settings: MeshSettings) -> MeshSettings:
    table.forbid(_BOX_KEYS, "this describes a box, but mesh.file is given. Remove one.")
    file, typed = table["file"].path('the path of a mesh file, such as "meshes/part.msh"')
    tag_array = table.get("tag_array", _array_name, None)
    periodic = table.get("periodic", _joins_sides, None)
    return replace(settings, file=file, file_as_typed=typed, tag_array=tag_array, periodic=periodic)


def _joins_sides(value: Value) -> bool:
    if _names_directions(value):
        value.refuse("true or false, as the file says which of its sides are periodic")
    return value.boolean()


def _names_directions(value: Value) -> bool:
    return isinstance(value.raw, list) or str(value.raw).strip().lower() in DIRECTIONS


def _directions(value: Value, dimension: int) -> tuple[str, ...] | None:
    known = DIRECTIONS[:dimension]
    if not _names_directions(value):
        hint = ' Or list directions, as in ["x", "y"].'
        return known if replace(value, hint=hint).boolean() else None
    given = [replace(entry, hint="").choice(known) for entry in value.entries()]
    if len(set(given)) < len(given):
        value.fail("a direction is listed twice. Keep one.")
    return tuple(sorted(given)) or None


def _array_name(value: Value) -> str:
    if not isinstance(value.raw, str) or not value.raw.strip():
        value.refuse('the name of an integer cell array in the file, such as "MaterialIds"')
    return value.raw


def _with_box(table: Table, settings: MeshSettings) -> MeshSettings:
    table.forbid(["tag_array"], "this is for a VTK or XDMF file. Remove it.")
    cells = table.require("box", '[8, 8], or file = "part.msh"')
    if not isinstance(cells.raw, list) or not 1 <= len(cells.raw) <= 3:
        cells.fail("give the cells in each of 1, 2 or 3 directions: [8], [8, 8] or [8, 8, 8].")
    box = tuple(entry.integer(1) for entry in cells.entries())
    size = table.get("size", lambda v: tuple(e.positive() for e in v.entries()), (1.0,) * len(box))
    if len(size) != len(box):
        table.fail(
            "size",
            f"the box is {len(box)}D, so give {len(box)} length(s), with decimal points and not "
            f"decimal commas: {[1.5] * len(box)}.",
        )
    periodic = table.get("periodic", lambda value: _directions(value, len(box)), None)
    return replace(settings, box=box, size=size, periodic=periodic)
