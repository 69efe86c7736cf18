"""Sparse LDLᵀ factorisations with their determinants, and products with blocks of vectors.

A block is an array [vector, row] of a rank's rows.
"""

import math
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from firedrake.petsc import PETSc
from mpi4py.MPI import Intracomm
from scipy.sparse import bsr_array

from fracpar.cost import Cost
from fracpar.errors import InputError, ToleranceError
from fracpar.linalg.threads import without_openmp

MARGINS = (50, 200, 800)  # percent of MUMPS's workspace, for the pivots that it has to delay


def _through(
    operation: Callable[[PETSc.Mat], PETSc.Mat], block: np.ndarray, comm: PETSc.Comm
) -> np.ndarray:
    given = PETSc.Mat().createDense(((block.shape[1], None), (None, len(block))), comm=comm).setUp()
    given.getDenseArray()[:] = block.T
    given.assemble()
    found = operation(given)
    result = found.getDenseArray().T.copy()
    given.destroy()
    found.destroy()
    return result


def times(matrix: PETSc.Mat, block: np.ndarray) -> np.ndarray:
    return _through(matrix.matMult, block, matrix.comm)


class UpperPattern:
    """The entries of a symmetric matrix on and above its diagonal."""

    def __init__(self, matrix: PETSc.Mat, comm: Intracomm) -> None:
        if not PETSc.Sys.hasExternalPackage("mumps"):
            raise InputError("Conditioning needs a PETSc that was built with MUMPS.")
        starts, columns, _ = matrix.getValuesCSR()
        rows = np.repeat(np.arange(*matrix.getOwnershipRange()), np.diff(starts))
        self._kept = np.flatnonzero(columns >= rows)
        self.starts, self.columns = np.searchsorted(self._kept, starts), columns[self._kept]
        self.comm, self.sizes, self._whole = comm, matrix.getSizes()[0], matrix

    def values(self, matrix: PETSc.Mat) -> np.ndarray:
        """Of a matrix with the same pattern."""
        return matrix.getValuesCSR()[2][self._kept]

    def values_within(self, matrix: PETSc.Mat) -> np.ndarray:
        """Of a matrix whose pattern is a part of this one."""
        filled = self._whole.duplicate()
        filled.axpy(1.0, matrix, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        values = self.values(filled)
        filled.destroy()
        return values


class Factor:
    """Of Σ Xₖ ⊗ Eₖ, for sparse Xₖ on one pattern and small Eₖ. The sum may be indefinite."""

    def __init__(self, pattern: UpperPattern, cost: Cost) -> None:
        self._pattern, self._cost, self._width = pattern, cost, 0
        self._pc: PETSc.PC | None = None
        self.log_determinant = math.nan  # of its absolute value

    def update(self, sparse: Sequence[np.ndarray], small: Sequence[np.ndarray]) -> Self:
        """The ordering is kept, unless the small matrices have changed their size."""
        pattern, width = self._pattern, len(small[0])
        blocks = np.column_stack(sparse) @ np.reshape(small, (len(small), -1))
        rows = bsr_array(
            (blocks.reshape(-1, width, width), pattern.columns, pattern.starts),
            shape=[width * size for size in pattern.sizes],
        ).tocsr()
        arrays = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        for margin in MARGINS:
            if self._pc is None or width != self._width:
                self._create(arrays, width, margin)
            else:
                self._matrix.setValuesCSR(*arrays)
                self._matrix.assemble()
            if not (status := self._factorise()):
                return self
            self.destroy()
        raise ToleranceError(
            f"The factorisation has failed, with MUMPS's error {status}. It may lack memory: use a "
            "coarser mesh, a lower smoothness or more machines."
        )

    def _create(self, arrays: tuple[np.ndarray, ...], width: int, margin: int) -> None:
        self.destroy()
        comm, sizes = self._pattern.comm, tuple(width * size for size in self._pattern.sizes)
        self._matrix = PETSc.Mat().createAIJ((sizes, sizes), bsize=width, csr=arrays, comm=comm)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)  # only its upper part is read
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._pc, self._width = PETSc.PC().create(comm), width
        self._pc.setOperators(self._matrix)
        self._pc.setType("cholesky")
        self._pc.setFactorSolverType("mumps")
        self._pc.setFactorSetUpSolverType()
        self._pc.getFactorMatrix().setMumpsIcntl(14, margin)
        self._pc.getFactorMatrix().setMumpsIcntl(33, 1)  # find the determinant

    def _factorise(self) -> int:
        assert self._pc is not None
        with PETSc.Log.Event("FracparFactor"), without_openmp():
            self._pc.setUp()
        factor = self._pc.getFactorMatrix()
        if (status := factor.getMumpsInfog(1)) < 0:
            return int(status)
        twos = factor.getMumpsInfog(34)
        self.log_determinant = math.log(abs(factor.getMumpsRinfog(12))) + twos * math.log(2)
        return 0

    def solve(self, loads: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """With `weights` c, both the loads and the results are cᵀ times a node's unknowns."""

        def apply(given: PETSc.Mat) -> PETSc.Mat:
            assert self._pc is not None
            found = given.duplicate()
            with PETSc.Log.Event("FracparSolve"), without_openmp():
                self._pc.matApply(given, found)
            return found

        self._cost.solves += len(loads)
        if weights is None:
            return _through(apply, loads, self._matrix.comm)
        spread = (loads[:, :, None] * weights).reshape(len(loads), -1)
        fields = _through(apply, spread, self._matrix.comm)
        return fields.reshape(*loads.shape, len(weights)) @ weights

    def destroy(self) -> None:
        """Now, and not when a collective garbage collection gets to it."""
        if self._pc is not None:
            self._pc.destroy()
            self._matrix.destroy()
            self._pc = None
