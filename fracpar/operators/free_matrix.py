"""A PETSc matrix on the free nodes, into which Firedrake assembles forms at once.

`assemble` would count the nonzeros in a hash table and fill them with zeros, and the rows would
then have to be picked and reordered. That takes twice as long as the integrals.
"""

from types import SimpleNamespace

import numpy as np
import ufl
from firedrake import Function, assemble, op2
from firedrake.matrix import Matrix
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from fracpar.fem.free_nodes import FreeNodes
from fracpar.stack.hooks import is_checked_firedrake


def is_within_cells(form: ufl.Form) -> bool:
    """Whether it couples only nodes of one cell, as `FreeMatrix` needs."""
    kinds = {integral.integral_type() for integral in form.integrals()}
    is_plain = not form.base_form_operators() and len(ufl.domain.extract_domains(form)) == 1
    return is_plain and kinds <= {"cell", "exterior_facet"} and is_checked_firedrake()


class _Tensor(op2.Mat):
    """PyOP2's view of a matrix that it has not allocated."""

    def __init__(self, handle: PETSc.Mat, nodes: FreeNodes) -> None:
        self.handle, self.comm, self._blocks = handle, nodes.comm, [[self]]
        self._datatype, self.assembly_state = np.dtype(PETSc.ScalarType), op2.Mat.ASSEMBLED
        dsets = (nodes.space.dof_dset,) * 2
        self._sparsity = SimpleNamespace(dsets=dsets, dims=(((1, 1),),), shape=(1, 1), nested=False)

    def zero(self) -> None:
        self.handle.zeroEntries()  # PyOP2 assembles first, which would free the unused room


class FreeMatrix:
    """Its pattern is that of the first form. Each form overwrites the one before."""

    def __init__(self, nodes: FreeNodes) -> None:
        first = nodes.comm.exscan(nodes.local_size) or 0
        counted = nodes.function(np.arange(nodes.local_size) + (first + 1.0))
        numbers = counted.dat.data_ro_with_halos.astype(PETSc.IntType) - 1
        sizes, room = ((nodes.local_size, nodes.size),) * 2, _row_lengths(nodes)
        matrix = PETSc.Mat().createAIJ(sizes, nnz=room, comm=nodes.comm)
        # Else a rank with no rows differs in this from the others, and their assembly hangs.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        # PETSc leaves out the rows and columns whose numbers are negative.
        to_global = PETSc.LGMap().create(numbers, comm=nodes.comm)
        matrix.setLGMap(to_global, to_global)
        to_global.destroy()
        self._tensor = _Tensor(matrix, nodes)

    def assembled(self, form: ufl.Form) -> PETSc.Mat:
        return assemble(form, tensor=Matrix(form, self._tensor)).petscmat


def _row_lengths(nodes: FreeNodes) -> tuple[np.ndarray, np.ndarray]:
    """Bounds for each row's entries in this rank's columns, and in the others'."""
    space = nodes.space
    cells, owned = space.cell_node_map().values, space.dof_dset.size
    starts = np.arange(0, cells.size + 1, cells.shape[1], dtype=PETSc.IntType)
    shape = len(cells), space.dof_dset.total_size
    incidence = csr_array((np.ones(cells.size, dtype=bool), cells.ravel(), starts), shape)
    coupled = incidence.T.tocsr() @ incidence
    lengths = np.diff(coupled.indptr)
    # What other ranks' cells add to a row may lie in either kind of column.
    added = Function(space)
    added.dat.data_wo_with_halos[owned:] = lengths[owned:]
    added.dat.local_to_global_begin(op2.INC)
    added.dat.local_to_global_end(op2.INC)
    ghosts = np.diff(np.searchsorted(np.flatnonzero(coupled.indices >= owned), coupled.indptr))
    near, far = ((each[:owned] + added.dat.data_ro)[nodes.indices] for each in (lengths, ghosts))
    return (
        np.minimum(near, nodes.local_size).astype(PETSc.IntType),
        np.minimum(far, nodes.size - nodes.local_size).astype(PETSc.IntType),
    )
