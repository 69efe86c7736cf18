"""The error from a source that even the higher degree does not resolve."""

import numpy as np
import ufl
from firedrake import Function, FunctionSpace, TestFunction, TrialFunction

from fracpar.adapt.discrete_problem import DiscreteProblem
from fracpar.approx.rational_functions import RationalApproximant
from fracpar.fem.elements import cell_values, element_matrices, reference_mass
from fracpar.fem.load import cell_moments
from fracpar.fem.norms import cell_norms
from fracpar.fem.quadrature import (
    closed_measure,
    polynomial_degree,
    symmetric_measure,
    with_cell_rules,
)
from fracpar.fem.spaces import basis_at, degree_of, integrals_by_cell, reference_nodes
from fracpar.fem.subcells.integrand import Integrand
from fracpar.fem.subcells.subdivision import Rule, Subdivision
from fracpar.mesh.curved.nodes import cell_corners, geometry_order


def source_errors(
    fine: DiscreteProblem, g: RationalApproximant, sensitivities: list[Function], is_norm: bool
) -> np.ndarray | float:
    own_degree = polynomial_degree(fine.source)
    if own_degree is not None and own_degree <= degree_of(fine.space):
        return 0.0
    volumes = fine.volumes
    in_l1, in_l2, missed = _beyond_the_degree(fine, volumes)
    if is_norm:
        return abs(g(unresolved_eigenvalues(fine))[0]) * (in_l2 + missed / np.sqrt(volumes))
    coarser, finer = map(cell_values, sensitivities)
    coarser = coarser @ basis_at(sensitivities[0].function_space(), reference_nodes(fine.space))
    by_norms = np.minimum(
        in_l2 * cell_norms(sensitivities[1], sensitivities[0]),
        in_l1 * abs(finer - coarser).max(axis=1),
    )
    return by_norms / 2 + missed * abs(finer).max(axis=1)


def unresolved_eigenvalues(fine: DiscreteProblem) -> np.ndarray:
    """For each cell, an eigenvalue below those of the modes that it cannot hold."""
    pencil, corners = fine.pencil, cell_corners(fine.space.mesh())
    ratios = fine.nodes.function(pencil.mass_diagonal / pencil.stiffness_diagonal)
    longest = ratios.dat.data_ro_with_halos[fine.space.cell_node_map().values].max(axis=1)
    diameters = np.linalg.norm(np.ptp(corners, axis=1), axis=1)
    flatness = fine.volumes / diameters ** fine.space.mesh().topological_dimension
    eigenvalues = flatness**2 / np.where(longest > 0, longest, np.inf)
    return np.maximum(eigenvalues, fine.discretisation.spectrum.bounds[0])


def _beyond_the_degree(fine: DiscreteProblem, volumes: np.ndarray) -> np.ndarray:
    """By cell: the L1 and L2 norms of what polynomials leave of f, and the error in ∫f."""
    mesh, degree, source, load = fine.space.mesh(), degree_of(fine.space), fine.source, fine.load
    smooth, split = Function(FunctionSpace(mesh, "DG", degree)), load.subdivision
    in_l1, in_l2, missed = found = np.zeros((3, len(volumes)))
    if split is None or load.measure is not None:
        rest, measure = source - smooth.interpolate(source), symmetric_measure(mesh, 2 * degree + 1)
        in_l2[:] = np.sqrt(integrals_by_cell(mesh, rest**2, measure))
        in_l1[:] = np.sqrt(volumes) * in_l2
    if load.measure is not None:
        rules = closed_measure(mesh, degree + 10 - 2 * mesh.topological_dimension), load.measure
        missed[:] = abs(np.subtract(*(integrals_by_cell(mesh, source, rule) for rule in rules)))
    if split is not None:
        sizes, squares = _rest_by_pieces(split, smooth, volumes).T
        by_pieces = np.array([sizes, np.sqrt(squares), split.cell_errors])
        found[:, split.cells] = by_pieces[:, split.cells]
    return found


def _rest_by_pieces(split: Subdivision, smooth: Function, volumes: np.ndarray) -> np.ndarray:
    """[cell, power]: integrals of |f - smooth| and its square. `smooth` becomes f's projection."""
    space, mesh = smooth.function_space(), split.integrand.mesh
    moments = cell_moments(space, split)
    if geometry_order(mesh) == 1:
        values = moments / volumes[:, None] @ np.linalg.inv(reference_mass(space))
    else:
        masses = element_matrices(
            with_cell_rules(TrialFunction(space) * TestFunction(space) * ufl.dx)
        )
        values = np.linalg.solve(masses, moments[:, :, None])[:, :, 0]
    smooth.dat.data[space.cell_node_map().values] = values
    projection = Integrand(mesh, smooth)

    def powers(rule: Rule) -> np.ndarray:
        rest = abs(rule.values(split.integrand) - rule.values(projection))
        return np.stack([rest, rest**2], axis=2)

    return split.integrals(powers)
