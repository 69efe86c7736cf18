"""Mesh files for tests, made by Gmsh or typed."""

from contextlib import contextmanager

import gmsh
from mpi4py import MPI

from fracpar import add_layers, read_mesh
from fracpar.parallel.failures import on_root

WORLD = MPI.COMM_WORLD
FORMATS = [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)]
OCC = 'SetFactory("OpenCASCADE");'
DISC = (
    OCC + 'Disk(1) = {0,0,0,1}; Physical Surface("disc", 3) = {1}; Physical Curve("rim", 5) = {1};'
)
BALL = (
    OCC
    + 'Sphere(1) = {0,0,0,1}; Physical Volume("ball", 3) = {1}; Physical Surface("rim", 5) = {1};'
)


@contextmanager
def gmsh_running():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Verbosity", 1)
    try:
        yield
    finally:
        gmsh.finalize()


def meshed(folder, geometry, version=4.1, binary=0, dimension=3, name="mesh.msh", **options):
    """Have Gmsh mesh a geometry that is given in its own language."""

    def write():
        (folder / "shape.geo").write_text(geometry + "\n", encoding="utf-8")
        with gmsh_running():
            gmsh.open(str(folder / "shape.geo"))
            sizes = {"MeshSizeMin": 0.6, "MeshSizeMax": 0.6}
            for key, value in {"MshFileVersion": version, "Binary": binary, **sizes}.items():
                gmsh.option.setNumber(f"Mesh.{key}", value)
            for key, value in options.items():
                gmsh.option.setNumber(f"Mesh.{key}", value)
            gmsh.model.mesh.generate(dimension)
            gmsh.write(str(folder / name))

    on_root(WORLD, write)
    return folder / name


def round_mesh(folder, geometry, order, layers=0, size=0.7):
    """A coarse curved mesh, with layers along all its boundary."""
    sizes = {"MeshSizeMin": size, "MeshSizeMax": size}
    mesh = read_mesh(meshed(folder, geometry, ElementOrder=order, **sizes)).mesh
    return add_layers(mesh, layers) if layers else mesh


def written(path, data):
    on_root(WORLD, lambda: path.write_bytes(data))
    return path


def typed(folder, points, elements):
    """A file in format 2.2. Each element is its type, then its nodes, counted from 1."""
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(points)]
    lines += [" ".join(map(str, (n, *point))) for n, point in enumerate(points, 1)]
    lines += ["$EndNodes", "$Elements", len(elements)]
    lines += [" ".join(map(str, (n, e[0], 0, *e[1:]))) for n, e in enumerate(elements, 1)]
    return written(folder / "typed.msh", "\n".join(map(str, [*lines, "$EndElements"])).encode())
