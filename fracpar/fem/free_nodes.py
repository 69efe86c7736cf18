"""The nodes that no Dirichlet condition fixes, and vectors on them.

Vectors are NumPy arrays of this rank's free nodes. A field holds nodal values; a load holds
integrals against the basis functions.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from firedrake import Cofunction, DirichletBC, Function
from firedrake.functionspaceimpl import WithGeometry
from mpi4py import MPI
from mpi4py.MPI import Intracomm

from fracpar.errors import InputError
from fracpar.fem.lattice import lattice_indices, row_by_row
from fracpar.fem.numbering import Numbering
from fracpar.fem.spaces import degree_of
from fracpar.fem.sweep_order import sweep_order
from fracpar.parallel.groups import Groups
from fracpar.parallel.reductions import global_dot, global_sum

LARGE = 20_000  # unknowns, above which it pays to look for structure


class FreeNodes:
    """`indices` are their places in a Function's data; on a large mesh, in the solver's order."""

    def __init__(self, space: WithGeometry, bcs: Sequence[DirichletBC]) -> None:
        self.space = space
        self.comm: Intracomm = space.comm
        is_free = np.ones(space.dof_dset.size, dtype=bool)
        for bc in bcs:
            is_free[bc.nodes[bc.nodes < len(is_free)]] = False
        self.indices = np.flatnonzero(is_free)
        self.local_size = len(self.indices)
        self.size: int = self.comm.allreduce(self.local_size)
        if self.size == 0:
            raise InputError("Every node is on the Dirichlet boundary. Use a finer mesh.")
        self.is_large = self.size > LARGE
        self.lattice = lattice_indices(space) if self.is_large else None
        if self.lattice is not None:
            self.indices = self.indices[row_by_row(self.lattice[:, self.indices])]
            self.lattice = self.lattice[:, self.indices]
        elif self.is_large and degree_of(space) == 1:
            cells, total = space.cell_node_map().values_with_halo, space.dof_dset.total_size
            self.indices = self.indices[sweep_order(cells, self.indices, total)]

    @property
    def share(self) -> int:
        """A rank's count on average, which unlike its own is the same on all."""
        return self.size // self.comm.size

    @property
    def fixed(self) -> np.ndarray:
        """The places of this rank's other nodes."""
        return np.delete(np.arange(self.space.dof_dset.size), self.indices)

    @cached_property
    def numbering(self) -> Numbering:
        return Numbering(self.space)

    def restrict(self, function: Function | Cofunction) -> np.ndarray:
        return function.dat.data_ro[self.indices]

    def extended(self, field: np.ndarray) -> np.ndarray:
        """By zero, to all the nodes that this rank owns."""
        whole = np.zeros(self.space.dof_dset.size)
        whole[self.indices] = field
        return whole

    def function(
        self, field: np.ndarray, lifting: Function | None = None, name: str = "u"
    ) -> Function:
        """The field, extended by zero, plus the `lifting` of any Dirichlet data."""
        function = Function(self.space, name=name)
        function.dat.data_wo[self.indices] = field
        if lifting is not None:
            function.dat.data[:] += lifting.dat.data_ro
        return function

    def sum_over_groups(self, groups: Groups, field: np.ndarray) -> np.ndarray:
        """The groups may have partitioned the mesh differently."""
        if groups.across.size == 1:
            return field
        if len(set(groups.across.allgather(self.numbering.digest))) > 1:
            raise InputError("All members of the ensemble must have the same mesh and degree.")
        canonical = self.numbering.to_canonical(self.function(field).dat.data_ro)
        groups.across.Allreduce(MPI.IN_PLACE, canonical)
        return self.numbering.from_canonical(canonical)[self.indices]

    def signature(self, load: np.ndarray) -> list[float]:
        """A load's pseudo-random moment and its scale, the same on any number of ranks."""
        terms = self.numbering.noise[self.indices] * load
        return [global_sum(self.comm, terms), float(np.sqrt(global_dot(self.comm, terms, terms)))]
