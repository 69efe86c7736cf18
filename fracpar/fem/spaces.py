"""Lagrange spaces: their elements and their nodes."""

from functools import reduce

import numpy as np
import ufl
from FIAT.finite_element import FiniteElement
from FIAT.tensor_product import FlattenedDimensions, TensorProductElement
from firedrake import Function, FunctionSpace, TestFunction, assemble, op2
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import MeshGeometry
from ufl.core.expr import Expr

from fracpar.errors import InputError
from fracpar.fem.quadrature import with_cell_rules
from fracpar.mesh.coordinates import vertex_coordinates


def check_space(space: WithGeometry) -> None:
    element = space.ufl_element() if hasattr(space, "ufl_element") else None
    if getattr(space, "boundary_set", None):
        raise InputError(
            "Restricted spaces are not supported. Use the whole space with its DirichletBC, and "
            "leave restrict=True out."
        )
    if (
        element is None
        or element.family() not in ("Lagrange", "Q")
        or space.value_shape
        or space.mesh().extruded
        or element.variant() not in (None, "spectral", "equispaced")
    ):
        raise InputError(
            'The space must be scalar and continuous: FunctionSpace(mesh, "CG", degree), '
            "on a mesh that is not extruded."
        )


def degree_of(space: WithGeometry) -> int:
    return int(space.ufl_element().degree())


def is_number(data: Expr) -> bool:
    """Whether it is a scalar Function in the space "R"."""
    return (
        isinstance(data, Function) and not data.ufl_shape and data.ufl_element().family() == "Real"
    )


def is_nodal(space: WithGeometry) -> bool:
    """Whether it is scalar, and a Lagrange space on each cell."""
    element = space.ufl_element()
    return (
        element.family() in ("Lagrange", "Discontinuous Lagrange", "Q", "DQ")
        and not space.value_shape
        and element.variant() in (None, "spectral", "equispaced")
    )


def broken_family(mesh: MeshGeometry) -> str:
    """Of discontinuous Lagrange elements. FInAT warns of "DG" on other cells than simplices."""
    return "DG" if mesh.ufl_cell().is_simplex else "DQ"


def cell_space(mesh: MeshGeometry) -> WithGeometry:
    """One value for each cell."""
    return FunctionSpace(mesh, "DG", 0)


def fiat_element(space: WithGeometry) -> FiniteElement:
    """The FIAT element of a space, or of one component of a vector space."""
    element = space.finat_element
    if space.mesh().ufl_cell().cellname != "hexahedron":
        return element.fiat_equivalent
    # FInAT converts products of two factors only.
    factors = (factor.fiat_equivalent for factor in element.product.factors)
    return FlattenedDimensions(reduce(TensorProductElement, factors))


def basis_at(space: WithGeometry, points: np.ndarray) -> np.ndarray:
    """[basis function, point] on the reference cell."""
    return fiat_element(space).tabulate(0, points)[(0,) * space.mesh().topological_dimension]


def reference_nodes(space: WithGeometry) -> np.ndarray:
    """Where on the reference cell each of a Lagrange element's nodes lies."""
    nodes = fiat_element(space).dual_basis()
    return np.array([next(iter(node.get_point_dict())) for node in nodes])


def node_coordinates(space: WithGeometry) -> np.ndarray:
    """[node, axis] for the nodes that this rank owns."""
    mesh = space.mesh()
    if space.cell_node_map() is mesh.coordinates.cell_node_map():
        return vertex_coordinates(mesh)[: space.dof_dset.size]
    points = np.empty((space.dof_dset.total_size, mesh.geometric_dimension))
    vertices = vertex_coordinates(mesh)
    cells = mesh.coordinates.cell_node_map().values_with_halo
    nodes = space.cell_node_map().values_with_halo
    for local, weights in enumerate(vertex_weights(space).T):
        used = np.flatnonzero(np.abs(weights) > 1e-12)
        points[nodes[:, local]] = sum(weights[k] * vertices[cells[:, k]] for k in used)
    return points[: space.dof_dset.size]


def vertex_weights(space: WithGeometry) -> np.ndarray:
    """[vertex, node]: the combination of a cell's vertices that gives each of its nodes."""
    return basis_at(space.mesh().coordinates.function_space(), reference_nodes(space))


def sum_over_cells(space: WithGeometry, values: np.ndarray) -> np.ndarray:
    """Add [cell, node] values into the nodes that this rank owns."""
    total = Function(space)
    total.dat.data_wo_with_halos[:] = np.bincount(
        space.cell_node_map().values.ravel(), values.ravel(), space.dof_dset.total_size
    )
    total.dat.local_to_global_begin(op2.INC)
    total.dat.local_to_global_end(op2.INC)
    return total.dat.data_ro.copy()


def integrals_by_cell(
    mesh: MeshGeometry, integrand: Expr, measure: ufl.Measure = ufl.dx
) -> np.ndarray:
    return assemble(
        with_cell_rules(integrand * TestFunction(cell_space(mesh)) * measure)
    ).dat.data_ro.copy()
