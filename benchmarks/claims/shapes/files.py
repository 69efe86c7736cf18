"""A shape as a file, written by Gmsh."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import gmsh
import numpy as np

from claims.case import DIRICHLET, NEUMANN
from claims.shapes.case import TRIANGLE, Placement, Shape

NEAR = 1e-6
occ = gmsh.model.occ


@contextmanager
def session() -> Iterator[None]:
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield
    finally:
        gmsh.finalize()


def write_shape(shape: Shape, placement: Placement, path: Path) -> dict[int, float]:
    """Gives α by boundary tag."""
    with session():
        _build(shape, placement)
        if path.suffix == ".msh":
            write_mesh(path, placement.length)
        else:  # the tags are those that a reader of the file gets
            _write_quietly(path)
            gmsh.clear()
            occ.importShapes(str(path))
            occ.synchronize()
        walls = {}
        for entity in gmsh.model.getEntities(shape.dimension - 1):
            middle = np.mean(gmsh.model.getParametrizationBounds(*entity), axis=0)
            point = placement.to_shape(gmsh.model.getValue(*entity, middle))
            walls[entity[1]] = _condition(shape, point)
        return walls


def _write_quietly(path: Path) -> None:
    """OpenCASCADE prints statistics of a STEP file, whatever Gmsh's verbosity."""
    with open(os.devnull, "w") as nowhere, open(os.dup(1), "w") as terminal:
        os.dup2(nowhere.fileno(), 1)
        try:
            gmsh.write(str(path))
        finally:
            os.dup2(terminal.fileno(), 1)


def write_mesh(path: Path, cell_size: float, order: int = 1) -> None:
    """Of the session's model, with its entities' numbers as tags."""
    dimension = gmsh.model.getDimension()
    for lower, tag in gmsh.model.getEntities(dimension - 1) + gmsh.model.getEntities(dimension):
        gmsh.model.addPhysicalGroup(lower, [tag], tag)
    gmsh.option.setNumber("Mesh.MeshSizeMin", cell_size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", cell_size)
    gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
    gmsh.model.mesh.generate(dimension)
    gmsh.model.mesh.setOrder(order)
    gmsh.write(str(path))


def _build(shape: Shape, placement: Placement) -> None:
    length = placement.length  # scaling afterwards would turn the circles into splines
    if shape.base == "ball":
        lowest = 0 if shape.degrees else -math.pi / 2
        part = [(3, occ.addSphere(0, 0, 0, length, angle1=lowest))]
        if shape.hole:
            part, _ = occ.cut(part, [(3, occ.addSphere(0, 0, 0, length * shape.hole))])
    else:
        loops = [occ.addCurveLoop(curves) for curves in _outlines(shape, length)]
        part = [(2, occ.addPlaneSurface(loops))]
    if shape.height:
        part = [each for each in occ.extrude(part, 0, 0, length * shape.height) if each[0] == 3]
    if any(placement.turn):
        occ.rotate(part, 0, 0, 0, *placement.turn, math.hypot(*placement.turn))
    if any(placement.offset):
        occ.translate(part, *(length * x for x in placement.offset))
    occ.synchronize()


def _outlines(shape: Shape, length: float) -> list[list[int]]:
    if shape.base == "triangle":
        corners = [occ.addPoint(*(length * corner), 0) for corner in TRIANGLE]
        return [[occ.addLine(*pair) for pair in pairwise(corners + corners[:1])]]
    radii = [length, length * shape.hole][: 2 if shape.hole else 1]
    if not shape.degrees:
        return [[occ.addCircle(0, 0, 0, radius)] for radius in radii]
    ends, arcs = [], []
    for radius in radii:
        start, middle, end = (
            occ.addPoint(radius * math.cos(angle), radius * math.sin(angle), 0)
            for angle in np.radians([0, shape.degrees / 2, shape.degrees])
        )
        ends.append((start, end))
        arcs.append(occ.addCircleArc(start, middle, end, center=False))
        occ.remove([(0, middle)])
    outer, inner = ends[0], ends[1] if shape.hole else (occ.addPoint(0, 0, 0),) * 2
    return [[occ.addLine(inner[0], outer[0]), arcs[0], occ.addLine(outer[1], inner[1]), *arcs[1:]]]


def _condition(shape: Shape, point: np.ndarray) -> float:
    """Of the wall whose parameters have their middle at this point."""
    x, y, z = point
    if shape.height and abs(z - shape.height / 2) > shape.height / 4:
        return shape.ends[int(z > shape.height / 2)]
    if shape.base == "triangle":
        return DIRICHLET
    if shape.base == "ball" and shape.degrees and abs(z) < NEAR:
        return NEUMANN
    r = math.hypot(x, y, z if shape.base == "ball" else 0)
    if abs(r - 1) < NEAR:
        return shape.outer
    if abs(r - shape.hole) < NEAR:
        return shape.inner
    return shape.sides[0 if x > 0 and abs(y) < NEAR else 1]
