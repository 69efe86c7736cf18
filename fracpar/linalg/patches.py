"""A smoother for stretched cells: exact solves on overlapping patches.

A patch has the nodes whose basis functions live around one column of vertices. It reaches across
all layers, so neither their number nor the boundary condition matters to it.
"""

from contextlib import AbstractContextManager
from itertools import combinations

import numpy as np
import petsctools
from firedrake import FunctionSpace
from firedrake.petsc import PETSc
from mpi4py.MPI import Intracomm

from fracpar.fem.free_nodes import FreeNodes
from fracpar.fem.spaces import basis_at, degree_of, reference_nodes
from fracpar.linalg.columns import stretched_share, vertex_columns
from fracpar.linalg.multigrid import ShiftedMatrix
from fracpar.linalg.threads import without_openmp
from fracpar.operators.pencil import Pencil
from fracpar.parallel.directory import reduce_by_key, scramble

# A cell's length over its width, past which point smoothers stall: up to degree 3, and above it.
MOST_STRETCH, MOST_AT_HIGH_DEGREE = 12.0, 7.0
FEW = 0.01  # of the cells
LARGEST_COLUMN = {2: 200_000, 3: 30_000}  # nodes
DAMPING = 1.8  # over the number of patches in a cell; below 2, the smoother converges
REACH = 4.0  # a factor serves the shifts from 1/REACH to REACH times its own
PATIENCE = 3  # solves with one shift, after which it gets its own factor
SCHWARZ: dict[str, object] = {
    "ksp_type": "richardson",
    "ksp_max_it": 1,
    "pc_type": "asm",
    "pc_asm_type": "basic",
    "pc_asm_overlap": 0,
    "sub_pc_type": "cholesky",
    "sub_pc_factor_mat_ordering_type": "nd",
}
SUPERNODAL = {
    "sub_pc_factor_mat_solver_type": "cholmod",
    "sub_pc_factor_mat_ordering_type": "external",
}


def needs_patches(nodes: FreeNodes) -> bool:
    mesh, degree = nodes.space.mesh(), degree_of(nodes.space)
    if mesh.topological_dimension == 1 or not mesh.ufl_cell().is_simplex:
        return False
    return stretched_share(mesh, MOST_STRETCH if degree <= 3 else MOST_AT_HIGH_DEGREE) > FEW


def patch_members(nodes: FreeNodes) -> tuple[np.ndarray, np.ndarray]:
    """Rows of a column and a free node of this rank in its patch; and each cell's columns."""
    space, mesh = nodes.space, nodes.space.mesh()
    dimension = mesh.topological_dimension
    columns = vertex_columns(mesh, LARGEST_COLUMN[dimension] / degree_of(space) ** dimension)
    hats = basis_at(FunctionSpace(mesh, "CG", 1), reference_nodes(space)).T
    cells = space.cell_node_map().values_with_halo
    place = np.empty(space.dof_dset.total_size, dtype=int)
    place[cells.ravel()] = np.arange(cells.size)
    cell, local = np.divmod(place[nodes.indices], cells.shape[1])
    around = np.sort(np.where(hats[local] > 1e-10, columns[cell], -1), axis=1)
    node, corner = np.nonzero(np.diff(around, axis=1, prepend=-1))
    first = nodes.comm.exscan(nodes.local_size) or 0
    return np.column_stack([around[node, corner], first + node]), columns


def _with_whole_patches(comm: Intracomm, members: np.ndarray) -> np.ndarray:
    """Each patch goes to one of the ranks that have nodes of it: the largest to the least busy."""
    if comm.size == 1:
        return members
    names, places, sizes = np.unique(members[:, 0], return_inverse=True, return_counts=True)
    is_shared = reduce_by_key(comm, names.astype(np.uint64), np.ones_like(sizes), np.add) > 1
    work = comm.allgather(int(sizes[~is_shared].sum()))
    shares: dict[int, dict[int, int]] = {}
    for rank, rows in enumerate(comm.allgather(np.column_stack([names, sizes])[is_shared])):
        for name, size in rows.tolist():
            shares.setdefault(name, {})[rank] = size
    owners = {}
    for name, parts in sorted(shares.items(), key=lambda entry: -sum(entry[1].values())):
        owners[name] = min(parts, key=work.__getitem__)
        work[owners[name]] += sum(parts.values())
    ranks = np.full(len(names), comm.rank)
    ranks[is_shared] = [owners[name] for name in names[is_shared].tolist()]
    order, ends = np.argsort(ranks[places]), np.bincount(ranks[places], minlength=comm.size)
    return np.concatenate(comm.alltoall(np.split(members[order], ends.cumsum()[:-1])))


def _colours(names: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """For these columns, sorted: two that meet in a cell have different colours."""
    is_ours = np.isin(columns, names)
    places, colours = np.searchsorted(names, columns), np.full(len(names), -1)
    links = [
        places[:, pair][is_ours[:, pair].all(axis=1)]
        for pair in combinations(range(columns.shape[1]), 2)
    ]
    # From the column that has the first choice.
    priority, (start, end) = scramble(names.astype(np.uint64)), np.vstack(links).T
    start, end = np.where(priority[start] > priority[end], (start, end), (end, start))
    start, end = start[start != end], end[start != end]
    while (is_open := colours < 0).any():
        colour = colours.max() + 1
        while is_open.any():
            is_chosen = is_open.copy()
            is_chosen[end[is_open[start]]] = False
            colours[is_chosen] = colour
            is_open[is_chosen] = is_open[end[is_chosen[start]]] = False
        start, end = (side[(colours[start] < 0) & (colours[end] < 0)] for side in (start, end))
    return colours


def _subdomains(nodes: FreeNodes) -> list[PETSc.IS]:
    """Patches of one colour are not coupled, so that they can share a subdomain and a factor."""
    members, columns = patch_members(nodes)
    members = _with_whole_patches(nodes.comm, members)
    names, places = np.unique(members[:, 0], return_inverse=True)
    colours, numbers = _colours(names, columns)[places], members[:, 1].astype(PETSc.IntType)
    return [
        PETSc.IS().createGeneral(np.unique(numbers[colours == colour]), PETSc.COMM_SELF)
        for colour in range(colours.max(initial=0) + 1)
    ]


class PatchSmoother:
    """Damped additive Schwarz. A factor costs several cycles, so nearby shifts share it."""

    def __init__(self, pencil: Pencil, shift: float, unit: float) -> None:
        self._nodes, self._matrix = pencil.nodes, ShiftedMatrix.finest(pencil)
        self._shift, self._unit = shift, unit  # of the factor
        self._matrix.set_shift(shift, unit)
        self._damping = DAMPING / (self._nodes.space.mesh().topological_dimension + 1)
        self._last_shift, self._repeats, self._is_factored = shift, 0, False

    def attach(self, pc: PETSc.PC, level: int) -> None:
        smoother = self._smoother = pc.getMGSmoother(level)
        smoother.setOptionsPrefix(f"{pc.getOptionsPrefix()}patches_")
        smoother.setOperators(smoother.getOperators()[0], self._matrix.shifted)
        options = SCHWARZ | (SUPERNODAL if self._has_dense_blocks() else {})
        with self._inserted(options):
            smoother.setFromOptions()
            subdomains = _subdomains(self._nodes)
            smoother.getPC().setASMLocalSubdomains(len(subdomains), subdomains)
            smoother.setUp()

    def _has_dense_blocks(self) -> bool:
        space = self._nodes.space
        is_large = space.mesh().topological_dimension == 3 and degree_of(space) > 1
        return is_large and PETSc.Sys.hasExternalPackage("cholmod")

    def _inserted(self, options: dict[str, object]) -> AbstractContextManager[None]:
        prefix = self._smoother.getOptionsPrefix()
        return petsctools.inserted_options(parameters=options, options_prefix=prefix)

    def follow(self, shift: float, unit: float) -> bool:
        """Call it before each solve with (K + shift M) / unit. Says whether it has a factor."""
        self._repeats = self._repeats + 1 if shift == self._last_shift else 0
        self._last_shift, wanted = shift, self._shift
        if self._repeats >= PATIENCE or not shift:
            wanted = shift
        elif not self._shift / REACH <= shift <= self._shift * REACH:
            wanted = shift * (0.99 * REACH) ** (1 if shift > self._shift else -1)
        if wanted != self._shift:
            self._shift, self._unit, self._is_factored = wanted, unit, False
            self._matrix.set_shift(wanted, unit)
        # The smoother must not overshoot where the mass is larger than the factor takes it to be.
        scale = self._damping * unit / self._unit * (wanted / shift if shift > wanted else 1)
        with self._inserted({"ksp_richardson_scale": scale}):
            self._smoother.setFromOptions()
        self._is_factored = self._is_factored or self._factor()
        return self._is_factored

    def _factor(self) -> bool:
        pc, is_positive = self._smoother.getPC(), True
        pc.setUp()
        try:
            with without_openmp():
                pc.setUpOnBlocks()
        except PETSc.Error:  # CHOLMOD's, on the ranks where a pivot is not positive
            is_positive = False
        return self._nodes.comm.allreduce(is_positive, min)
