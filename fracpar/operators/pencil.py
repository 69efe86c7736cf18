"""The matrix pencil (K, M), whose eigenvalues are those of A = M⁻¹K."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
from FIAT.quadrature_schemes import create_quadrature
from firedrake.petsc import PETSc

from fracpar.fem.connectivity import node_pieces
from fracpar.fem.free_nodes import FreeNodes
from fracpar.fem.jacobians import jacobian_sizes
from fracpar.fem.quadrature import cell_rule
from fracpar.fem.spaces import basis_at, degree_of, fiat_element
from fracpar.mesh.curved.nodes import geometry_order
from fracpar.operators.null_space import Constants, NullSpace, Pieces
from fracpar.operators.pattern import Pattern
from fracpar.parallel.reductions import global_dot, global_min, max_norm


class Pencil:
    """Products of K and M with vectors on the free nodes."""

    def __init__(
        self, nodes: FreeNodes, stiffness: PETSc.Mat, mass: PETSc.Mat, pattern: Pattern
    ) -> None:
        self.nodes, self.comm = nodes, nodes.comm
        self.stiffness, self.mass, self.pattern = stiffness, mass, pattern
        self._vectors = mass.createVecs()
        self.stiffness_diagonal, self.mass_diagonal = map(self._diagonal, (stiffness, mass))

    def _diagonal(self, matrix: PETSc.Mat) -> np.ndarray:
        diagonal = np.empty(self.nodes.local_size)
        with self.as_vecs(diagonal, diagonal) as (_, result):
            matrix.getDiagonal(result)
        return diagonal

    @contextmanager
    def as_vecs(
        self, source: np.ndarray, result: np.ndarray
    ) -> Iterator[tuple[PETSc.Vec, PETSc.Vec]]:
        """PETSc's view of two arrays."""
        self._vectors[0].placeArray(np.ascontiguousarray(source))
        self._vectors[1].placeArray(result)
        try:
            yield self._vectors
        except BaseException:
            self._vectors = self.mass.createVecs()  # PETSc may have left the old ones locked
            raise
        for vector in self._vectors:
            vector.resetArray()

    def times(self, matrix: PETSc.Mat, field: np.ndarray) -> np.ndarray:
        load = np.empty(len(field))
        with self.as_vecs(field, load) as (x, y):
            matrix.mult(x, y)
        return load

    def times_stiffness(self, field: np.ndarray) -> np.ndarray:
        return self.times(self.stiffness, field)

    def times_mass(self, field: np.ndarray) -> np.ndarray:
        return self.times(self.mass, field)

    def norm(self, field: np.ndarray) -> float:
        """The L2 norm, without overflow or underflow."""
        size = max_norm(self.comm, field)
        if not size:
            return 0.0
        return size * np.sqrt(global_dot(self.comm, field / size, self.times_mass(field / size)))

    @cached_property
    def wathen_bound(self) -> float:
        """M is at least this times its diagonal."""
        space = self.nodes.space
        rule = create_quadrature(fiat_element(space).get_reference_element(), 2 * degree_of(space))
        basis = basis_at(space, rule.get_points())
        mass = (basis * rule.get_weights()) @ basis.T
        least = np.linalg.eigvalsh(mass / np.sqrt(np.outer(mass.diagonal(), mass.diagonal())))[0]
        if space.mesh().is_piecewise_linear_simplex_domain():
            return least
        mesh = space.mesh()
        if geometry_order(mesh) == 1:
            return least / 2**mesh.topological_dimension  # the Jacobian varies within a cell
        # A cell's matrix lies between those of its least and its largest Jacobian.
        is_simplex = mesh.ufl_cell().is_simplex
        points = cell_rule(mesh, 2 * degree_of(space))[0] if is_simplex else rule.get_points()
        sizes = jacobian_sizes(mesh, points)
        ratio = global_min(self.comm, sizes.min(axis=1) / sizes.max(axis=1))
        # Elsewhere the points are not quite those of M's rule.
        is_sharp = is_simplex and mesh.topological_dimension == mesh.geometric_dimension
        return least * ratio / (1 if is_sharp else 2)

    @cached_property
    def null_space(self) -> NullSpace:
        nodes, ones = self.nodes, np.ones(self.nodes.local_size)
        count, labels = node_pieces(nodes.space)
        pieces = Pieces(self.comm, count, labels[nodes.indices])
        sizes = pieces.sums(ones)
        floats = sizes == Pieces(self.comm, count, labels).sums(np.ones(len(labels)))
        if floats.any():
            # Row sums at the level of rounding, and of no one sign as a weak reaction's would be.
            sums = self.times_stiffness(ones) / self.stiffness_diagonal
            floats &= pieces.sums(abs(sums) > 1e-12) == 0
            floats &= abs(pieces.sums(sums)) < 1e-14 * sizes
        return Constants(pieces, floats, self.times_mass(ones)) if floats.any() else NullSpace()

    @property
    def is_singular(self) -> bool:
        return isinstance(self.null_space, Constants)
