"""CAD files drawn with Gmsh's OpenCASCADE kernel, and NumPy measures of curved meshes."""

import math

import firedrake as fd
import gmsh
import numpy as np
from FIAT.quadrature_schemes import create_quadrature
from FIAT.reference_element import ufc_simplex

from fracpar.mesh.curved.lattice import evaluate, lagrange_basis, order_of
from fracpar.mesh.curved.nodes import cell_nodes
from fracpar.parallel.failures import on_root

shapes = gmsh.model.occ


def drawn(path, draw):
    """Write what `draw()` adds, in the format of the path's suffix."""

    def write():
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            draw()
            shapes.synchronize()
            gmsh.write(str(path.with_suffix(path.suffix.lower())))
            path.with_suffix(path.suffix.lower()).rename(path)
        finally:
            gmsh.finalize()

    on_root(fd.COMM_WORLD, write)
    return path


def rewritten(path, change):
    on_root(fd.COMM_WORLD, lambda: path.write_text(change(path.read_text())))
    return path


def disc():
    shapes.addDisk(0, 0, 0, 1, 1)


def ball():
    shapes.addSphere(0, 0, 0, 1)


def drilled_block():
    hole = shapes.addCylinder(0, 0, -1, 0, 0, 3, 0.4)
    shapes.cut([(3, shapes.addBox(-1, -1, 0, 2, 2, 1))], [(3, hole)])


def cell_count(mesh):
    return mesh.comm.allreduce(mesh.cell_set.size)


def size(mesh):
    """Its length, area or volume, without compiling a kernel."""
    nodes, dimension = cell_nodes(mesh), mesh.topological_dimension
    order = order_of(nodes, dimension + 1)
    rule = create_quadrature(ufc_simplex(dimension), dimension * order)
    points = np.column_stack([1 - rule.get_points().sum(axis=1), rule.get_points()])
    steps = 1e-30j * (np.eye(dimension + 1)[1:] - np.eye(dimension + 1)[0])
    slopes = np.moveaxis(lagrange_basis(order, points[:, None] + steps).imag * 1e30, 0, -1)
    jacobians = np.einsum("pdn,cnx->cpdx", slopes, nodes - nodes[:, :1], optimize=True)
    metric = np.linalg.det(jacobians @ jacobians.swapaxes(2, 3))
    return mesh.comm.allreduce(math.fsum(np.sqrt(metric) @ rule.get_weights()))


def boundary_points(mesh, tag=None):
    """Points on this rank's boundary facets, between the nodes."""
    facets, corners = mesh.exterior_facets, mesh.topological_dimension + 1
    chosen = np.arange(facets.set.size)
    if tag is not None:
        chosen = np.intersect1d(chosen, facets.subset(tag).indices)
    cells = facets.facet_cell_map.values[chosen].ravel()
    opposite = facets.local_facet_dat.data_ro[chosen].ravel()
    weights = np.random.default_rng(0).dirichlet(np.ones(corners - 1), 20)
    places = np.array([np.insert(weights, corner, 0, axis=1) for corner in range(corners)])
    points = evaluate(cell_nodes(mesh)[cells], places[opposite])
    return points.reshape(-1, mesh.geometric_dimension)
