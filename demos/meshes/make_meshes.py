"""Make the demos' meshes and part: `python demos/meshes/make_meshes.py [FOLDER]`. Needs gmsh."""

import sys
from pathlib import Path

import gmsh


def part() -> None:
    """A 2 by 1 plate: steel for x < 1, with a round hole, and copper for x > 1."""
    shapes = gmsh.model.occ
    left = shapes.addRectangle(0, 0, 0, 1, 1)
    right = shapes.addRectangle(1, 0, 0, 1, 1)
    drilled, _ = shapes.cut([(2, left)], [(2, shapes.addDisk(0.5, 0.5, 0, 0.2, 0.2))])
    # Without this the halves would each have their own copy of the line x = 1, and not be joined.
    _, (steel, copper) = shapes.fragment(drilled, [(2, right)])
    shapes.synchronize()
    gmsh.model.addPhysicalGroup(2, [tag for _, tag in steel], 1, name="steel")
    gmsh.model.addPhysicalGroup(2, [tag for _, tag in copper], 2, name="copper")

    sides: dict[str, list[int]] = {"inlet": [], "outlet": [], "walls": [], "hole": []}
    for _, curve in gmsh.model.getBoundary(steel + copper, oriented=False):
        x, y, _ = (round(coordinate, 6) for coordinate in shapes.getCenterOfMass(1, curve))
        name = "inlet" if x == 0 else "outlet" if x == 2 else "walls" if y in (0, 1) else "hole"
        sides[name].append(curve)
    for tag, (name, curves) in enumerate(sides.items(), start=1):
        gmsh.model.addPhysicalGroup(1, curves, tag, name=name)


def l_shape() -> None:
    """The square (-1, 1)² without the quadrant x > 0, y < 0."""
    shapes = gmsh.model.occ
    square, quadrant = shapes.addRectangle(-1, -1, 0, 2, 2), shapes.addRectangle(0, -1, 0, 1, 1)
    domain, _ = shapes.cut([(2, square)], [(2, quadrant)])
    shapes.synchronize()
    wall = gmsh.model.getBoundary(domain, oriented=False)
    gmsh.model.addPhysicalGroup(2, [tag for _, tag in domain], 1, name="domain")
    gmsh.model.addPhysicalGroup(1, [tag for _, tag in wall], 1, name="wall")


def sphere() -> None:
    """The surface of the unit sphere."""
    shapes = gmsh.model.occ
    shapes.remove([(3, shapes.addSphere(0, 0, 0, 1))])  # leaves its surface
    shapes.synchronize()
    gmsh.model.addPhysicalGroup(2, [tag for _, tag in gmsh.model.getEntities(2)], 1, name="sphere")


def bracket() -> None:
    """An angle bracket of 80 by 60 mm with rounded ends, three holes and a sharp inner corner."""
    shapes = gmsh.model.occ

    def point(x: float, y: float) -> int:
        return shapes.addPoint(x, y, 0)

    def arc(start: int, middle: tuple[float, float], end: int) -> int:
        return shapes.addCircleArc(start, point(*middle), end, center=False)

    places = [(20, 0), (68, 0), (68, 24), (24, 24), (24, 48), (0, 48), (0, 20)]
    a, b, c, corner, d, e, f = (point(*place) for place in places)
    heel = 20 - 20 * 0.5**0.5
    outline = [
        shapes.addLine(a, b),
        arc(b, (80, 12), c),
        shapes.addLine(c, corner),
        shapes.addLine(corner, d),
        arc(d, (12, 60), e),
        shapes.addLine(e, f),
        arc(f, (heel, heel), a),
    ]
    holes = [[shapes.addCircle(x, y, 0, r)] for x, y, r in [(68, 12, 5), (12, 48, 5), (15, 15, 6)]]
    shapes.addPlaneSurface([shapes.addCurveLoop(curves) for curves in (outline, *holes)])
    shapes.remove(shapes.getEntities(0))  # only the arcs' middles are free to go
    shapes.synchronize()


def main(folder: Path) -> None:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Verbosity", 2)
    meshes = [("part", part, 0.092), ("l-shape", l_shape, 0.3), ("sphere", sphere, 0.143)]
    for name, draw, cell_size in meshes:
        gmsh.clear()
        draw()
        gmsh.option.setNumber("Mesh.MeshSizeMin", cell_size)
        gmsh.option.setNumber("Mesh.MeshSizeMax", cell_size)
        gmsh.model.mesh.generate(2)
        gmsh.write(str(folder / f"{name}.msh"))
    gmsh.clear()
    bracket()
    gmsh.write(str(folder / "bracket.step"))
    gmsh.finalize()


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
