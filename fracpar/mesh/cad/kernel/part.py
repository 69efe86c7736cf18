"""Load a CAD file into Gmsh as one joined part."""

from dataclasses import dataclass
from pathlib import Path

import gmsh
import numpy as np

from fracpar.errors import InputError
from fracpar.mesh.cad.arrays import CadFile, Entity
from fracpar.mesh.cad.kernel.entities import (
    FLATNESS,
    extent,
    free_sides,
    is_flat,
    poles,
    sample,
    set_options,
)
from fracpar.mesh.cad.kernel.joining import Origins, join, own_numbers
from fracpar.mesh.cad.kernel.sewing import enclose_solids, has_closed_faces, sew_faces
from fracpar.mesh.cad.kernel.tips import cut_tips

PLURALS = ("points", "curves", "faces", "solids")
SAFE_EXTENTS = (0.1, 1e4)


@dataclass(frozen=True)
class Part:
    """What we know of Gmsh's current model.

    Attributes:
        axes: How many coordinates are not zero throughout.
        regions: For the tag of each entity of the highest dimension, the user's number for it.
        boundaries: The same for the entities that bound the part.
        curved: The curves that are not straight, and the faces that are not flat.
        tips: The apexes of cones, and the small faces and curves that end there.
        scale: The length in the model of the file's unit.
        extent: The longest side of the bounding box, in the model.
    """

    dimension: int
    axes: int
    regions: dict[int, int]
    boundaries: dict[int, int]
    curved: frozenset[Entity]
    tips: frozenset[Entity]
    scale: float
    extent: float
    warnings: tuple[str, ...]


def load_part(file: CadFile, cell_size: float | None, halvings: int) -> Part:
    """The last two arguments set how much is cut off the tip of a cone."""
    scale = _import_at_scale(file)
    warnings = _check_solids(file) + _drop_loose_shapes()
    if file.format == "iges" and gmsh.model.getDimension() == 2:
        origins = join(sew_faces())
        if has_closed_faces():
            origins = enclose_solids(origins)
            warnings += _drop_loose_shapes(origins)
        if gmsh.model.getDimension() == 2 and _count_axes() == 3:
            warnings.append(
                "the faces enclose no solid, so the mesh is a surface. If a solid is meant, "
                "export it as STEP."
            )
    else:
        origins = join(own_numbers())
    largest = np.inf if cell_size is None else cell_size * scale
    origins, tips = cut_tips(origins, largest, halvings)
    dimension = gmsh.model.getDimension()
    regions = {tag: origins[d, tag] for d, tag in gmsh.model.getEntities(dimension)}
    for numbers in sorted({tuple(each) for each in regions.values() if len(each) > 1}):
        warnings.append(
            f"the {PLURALS[dimension]} {_listed(sorted(numbers))} overlap. What they share is in "
            f"region {numbers[0]}, the smallest of them."
        )
    boundary = free_sides(gmsh.model.getEntities(dimension))
    faces = gmsh.model.getEntities(2)
    entities = {*gmsh.model.getEntities(1), *faces}.difference(*map(poles, faces))
    return Part(
        dimension=dimension,
        axes=_count_axes(),
        regions={tag: numbers[0] for tag, numbers in regions.items()},
        boundaries={side[1]: origins[side][0] for side in boundary if side in origins},
        curved=frozenset(entity for entity in entities if not is_flat(entity)),
        tips=frozenset(tips),
        scale=scale,
        extent=extent(),
        warnings=tuple(warnings),
    )


def _import_at_scale(file: CadFile) -> float:
    """Gives the length in the model of the file's unit.

    OpenCASCADE converts to millimetres. Its tolerances are absolute, so a part that is then very
    small or large is scaled, by a power of two.
    """
    scale = file.unit.millimetres if file.unit else 1.0
    if file.format == "step" and scale < 0.01:
        gmsh.option.setString("Geometry.OCCTargetUnit", "UM")
        scale *= 1000
    _import_shapes(file)
    if not SAFE_EXTENTS[0] <= extent() <= SAFE_EXTENTS[1]:
        factor = 2.0 ** round(np.log2(np.clip(extent(), *SAFE_EXTENTS) / extent()))
        gmsh.clear()
        set_options("Geometry", OCCScaling=factor)
        _import_shapes(file)
        scale *= factor
    return scale


def _import_shapes(file: CadFile) -> None:
    # Alone in its folder and under our name, the file has no neighbours for Gmsh to read.
    # Unlike `open` and `merge`, `importShapes` never takes a file for a script.
    copy = Path(f"part.{file.format}")
    copy.write_bytes(file.contents)
    # Reading the labels would follow a STEP file's references to other files.
    set_options("Geometry", OCCImportLabels=0, OCCParallel=0)
    cure = "Export it again from the CAD program."
    try:
        shapes = gmsh.model.occ.importShapes(str(copy), highestDimOnly=False)
    except Exception as error:
        raise InputError(f"this {file.format.upper()} file is damaged. {cure}") from error
    if not any(dimension > 0 for dimension, _ in shapes):
        raise InputError(f"the file is damaged, or has no solids, faces or curves. {cure}")
    gmsh.model.occ.synchronize()


def _check_solids(file: CadFile) -> list[str]:
    """OpenCASCADE makes loose faces of a solid that it cannot close, without an error."""
    solids = len(gmsh.model.getEntities(3))
    message = (
        f"only {solids} of the file's {file.solids} solids could be read as closed. Repair the "
        "part in a CAD program, and export it again."
    )
    if file.solids and not solids:
        raise InputError(message)
    return [message] if solids < file.solids else []


def _drop_loose_shapes(origins: Origins | None = None) -> list[str]:
    """Remove what is no part of a region. Curves and points are usually a drawing's aids."""
    dimension, warnings = gmsh.model.getDimension(), []
    for lower in reversed(range(dimension)):
        held = {side for each in gmsh.model.getEntities(lower + 1) for side in _held_by(each)}
        if loose := [each for each in gmsh.model.getEntities(lower) if each not in held]:
            gmsh.model.occ.remove(loose, recursive=True)
            gmsh.model.occ.synchronize()
        if loose and lower == 2:
            numbers = sorted({origins[face][0] if origins else face[1] for face in loose})
            warnings.append(f"the faces {_listed(numbers)} belong to no solid, and are left out.")
    return warnings


def _held_by(entity: Entity) -> list[Entity]:
    return [(entity[0] - 1, tag) for tag in gmsh.model.getAdjacencies(*entity)[1].tolist()]


def _count_axes() -> int:
    """2 for faces in the plane z = 0, and so on."""
    axes, dimension = 3, gmsh.model.getDimension()
    if dimension < 3:
        points = np.concatenate([sample(each) for each in gmsh.model.getEntities(dimension)])
        while axes > dimension and np.abs(points[:, axes - 1]).max() <= FLATNESS * extent():
            axes -= 1
    return axes


def _listed(numbers: list[int]) -> str:
    return ", ".join(map(str, numbers[:10])) + (", ..." if len(numbers) > 10 else "")
