"""Boxes of simplices, uniform or graded toward their sides."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import permutations, product

import numpy as np
from firedrake import COMM_WORLD, MeshGeometry
from firedrake.petsc import PETSc
from mpi4py import MPI

from fracpar.errors import InputError
from fracpar.mesh.dag.parts import Part, chooses_partition, is_worth_arrays, joined_plex
from fracpar.mesh.periodic.box import checked_directions, joined_grid
from fracpar.mesh.periodic.coordinates import unwrapped
from fracpar.mesh.topology import ordered_mesh
from fracpar.tape.annotation import untaped
from fracpar.validation.directions import sides_across
from fracpar.validation.numbers import checked_count, checked_number

LAYER_RATIO = 0.25
LEAST_COARSE_CELLS, MOST_CHILDREN = 8192, 512  # for `_halvings`; never change them


def _graded_axis(
    cells: int, length: float, layers: int, at_start: bool, at_end: bool
) -> np.ndarray:
    points = np.linspace(0, length, cells + 1)
    depths = points[1] * LAYER_RATIO ** np.arange(1, layers + 1)
    if at_end and layers and depths[-1] < 1e-13 * length:
        raise InputError(f"{layers} layers are too thin for floating point here. Use fewer.")
    return np.sort(np.r_[points, depths if at_start else [], length - depths if at_end else []])


def _kuhn_simplices(shape: Sequence[int]) -> np.ndarray:
    """Kuhn's triangulation of a grid with this many vertices per direction."""
    numbers = np.arange(np.prod(shape), dtype=PETSc.IntType).reshape(shape)
    strides = np.array(numbers.strides) // numbers.itemsize
    paths = []
    for order in permutations(range(len(shape))):
        path = np.r_[0, np.cumsum(strides[list(order)])]
        if len(shape) == 3:
            path = path[[0, 2, 1, 3]]  # in this order PETSc's uniform refinement stays Kuhn's
        if np.linalg.det(np.eye(len(shape))[list(order)]) < 0:  # PETSc wants one orientation
            path[-2:] = path[-2:][::-1].copy()
        paths.append(path)
    corners = numbers[(slice(-1),) * len(shape)].reshape(-1, 1, 1)
    return (corners + np.array(paths, dtype=PETSc.IntType)).reshape(-1, len(shape) + 1)


def _tag_sides(
    plex: PETSc.DMPlex, points: np.ndarray, lengths: Sequence[float], sides: set[int]
) -> None:
    dimension = len(lengths)
    plex.createLabel("Face Sets")
    plex.markBoundaryFaces("boundary")
    if plex.getStratumSize("boundary", 1):
        facets = plex.getStratumIS("boundary", 1).indices
        vertices = [plex.getTransitiveClosure(facet)[0][-dimension:] for facet in facets.tolist()]
        corners = points[np.array(vertices) - plex.getDepthStratum(0)[0]]
        for side in sorted(sides):
            axis, at_end = divmod(side - 1, 2)
            on_side = facets[(corners[:, :, axis] == at_end * lengths[axis]).all(axis=1)]
            members = PETSc.IS().createGeneral(on_side, comm=PETSc.COMM_SELF)
            plex.getLabel("Face Sets").setStratumIS(side, members)
    plex.removeLabel("boundary")


def _halvings(counts: Sequence[int]) -> int:
    """A large box's coordinates are rounded as by so many refinements of a coarser one.

    Stored runs and seeded samples name the nodes by those coordinates.
    """
    cells, children, halvings = math.factorial(len(counts)) * math.prod(counts), 2 ** len(counts), 0
    while (
        len(counts) > 1
        and not any(count % 2 ** (halvings + 1) for count in counts)
        and children ** (halvings + 1) <= min(MOST_CHILDREN, cells / LEAST_COARSE_CELLS)
    ):
        halvings += 1
    return halvings


def _own_block(counts: Sequence[int], comm: MPI.Intracomm) -> list[range]:
    """This rank's intervals in each direction, by recursive bisection."""
    block, ranks = [range(count) for count in counts], range(comm.size)
    while len(ranks) > 1:
        axis = max(range(len(block)), key=lambda each: len(block[each]))
        fewer = len(ranks) // 2
        cut = round(len(block[axis]) * fewer / len(ranks))
        is_first = comm.rank in ranks[:fewer]
        block[axis] = block[axis][:cut] if is_first else block[axis][cut:]
        ranks = ranks[:fewer] if is_first else ranks[fewer:]
    return block


def _own_part(axes: Sequence[np.ndarray], comm: MPI.Intracomm) -> Part:
    block = _own_block([len(axis) - 1 for axis in axes], comm)
    indices = [np.arange(each.start, each.stop + 1) for each in block]
    shape = [len(each) for each in indices]
    numbers = np.arange(math.prod(shape), dtype=PETSc.IntType).reshape(shape)
    may_be_shared, sides = np.zeros(shape, dtype=bool), {}
    for axis, at_end in product(range(len(axes)), (0, 1)):
        side = np.take(numbers, -at_end, axis=axis)
        if indices[axis][-at_end] == at_end * (len(axes[axis]) - 1):
            sides[2 * axis + at_end + 1] = side.ravel()[_kuhn_simplices(side.shape)]
        else:
            may_be_shared.ravel()[side] = True
    grid = np.ix_(*indices)
    points = np.broadcast_arrays(*(axis[index] for axis, index in zip(axes, grid, strict=True)))
    return Part(
        cells=_kuhn_simplices(shape),
        points=np.stack(points, axis=-1).reshape(-1, len(axes)),
        names=np.ravel_multi_index(grid, [len(axis) for axis in axes]).ravel(),
        may_be_shared=may_be_shared.ravel(),
        tagged_facets=sides,
    )


def _halved(axis: np.ndarray, times: int) -> np.ndarray:
    for _ in range(times):
        axis = np.insert(axis, np.arange(1, len(axis)), (axis[:-1] + axis[1:]) / 2)
    return axis


@untaped
def box_mesh(
    cells: Sequence[int],
    size: Sequence[float] | None = None,
    *,
    layers: int = 0,
    graded_sides: Iterable[int] | None = None,
    periodic: Iterable[str] | bool = (),
    comm: MPI.Intracomm | None = None,
    distribution_parameters: Mapping[str, object] | None = None,
) -> MeshGeometry:
    """Mesh a box in 1D, 2D or 3D with simplices, uniformly or graded toward its sides.

    Without layers it is Firedrake's box of simplices with the "right" diagonal. One corner is at
    the origin. The sides have the tags 1 to 6: x = 0, x = max, y = 0, y = max, z = 0 and z = max.
    Each rank makes its own share of a large box, unless sides are joined. It is collective.

    Args:
        cells: The number of intervals in each direction, before any layers: 1, 2 or 3 counts.
        size: The length of the box in each direction; by default 1.
        layers: How often the cells at ``graded_sides`` are split in the ratio 1/4. With cells of
            width h, the cuts lie at the distances h/4, h/16, … from the side.
        graded_sides: The tags of the sides that get the layers; by default all.
        periodic: The directions, such as ``["x", "y"]``, in which opposite sides are joined, or
            ``True`` for all. Those sides are no boundaries; the others keep their tags.
        comm: The ranks that share the mesh; by default ``COMM_WORLD``.
        distribution_parameters: As for Firedrake's ``Mesh``.

    Returns:
        A Firedrake mesh of intervals, triangles or tetrahedra, named ``"mesh"``.

    Raises:
        InputError: If there are not 1, 2 or 3 counts and as many sizes; if a count is not a whole
            number ≥ 1, a size not a finite number > 0, or ``layers`` not a whole number ≥ 0; if
            ``graded_sides`` names a side that the box lacks, or a joined one; if a periodic
            direction is not the box's, or has fewer than 3 cells; or if a layer at x, y or z = max
            would be thinner than 10⁻¹³ of the box, which floating point cannot resolve there.
    """
    comm = COMM_WORLD if comm is None else comm
    counts = [checked_count("cells", count) for count in cells]
    lengths = [
        checked_number("size", side) for side in ([1] * len(counts) if size is None else size)
    ]
    if not 1 <= len(counts) <= 3 or len(lengths) != len(counts):
        raise InputError("A box needs 1, 2 or 3 cell counts, and as many sizes.")
    checked_count("layers", layers, least=0)
    directions = checked_directions(periodic, counts)
    all_sides = set(range(1, 2 * len(counts) + 1)) - sides_across(directions)
    sides = all_sides if graded_sides is None else set(graded_sides)
    if not sides <= all_sides:
        cause = ", as periodic sides are no boundaries" if directions else ""
        raise InputError(f"graded_sides must be among {sorted(all_sides)}{cause}.")
    distribution = dict(distribution_parameters or {})
    as_given = (layers and sides) or {"partition", "partitioner_type"} & set(distribution)
    halvings = 0 if as_given or directions else _halvings(counts)
    axes = [
        _graded_axis(
            count >> halvings, length, layers, 2 * axis + 1 in sides, 2 * axis + 2 in sides
        )
        for axis, (count, length) in enumerate(zip(counts, lengths, strict=True))
    ]
    axes = [_halved(axis, halvings) for axis in axes]
    total = math.factorial(len(axes)) * math.prod(len(axis) - 1 for axis in axes)
    is_plain = len(axes) > 1 and not directions and not chooses_partition(distribution)
    if is_plain and is_worth_arrays(total, comm):
        plex = joined_plex(_own_part(axes, comm), comm)
        plex.setName("mesh_topology")
        distribution["partition"] = False
        return ordered_mesh(plex, "mesh", comm, distribution, keeps_vertices=True)
    points = np.empty((0, len(axes)))
    simplices = np.empty((0, len(axes) + 1), dtype=PETSc.IntType)
    if comm.rank == 0:
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
        simplices = _kuhn_simplices([len(axis) for axis in axes])
    if directions:
        cell_points = points[simplices]
        if comm.rank == 0:
            numbers = joined_grid([len(axis) for axis in axes], directions).astype(PETSc.IntType)
            points, simplices = points[np.unique(numbers, return_index=True)[1]], numbers[simplices]
    plex = PETSc.DMPlex().createFromCellList(len(axes), simplices, points, comm=comm)
    _tag_sides(plex, points, lengths, all_sides)
    plex.setName("mesh_topology")
    if directions:
        wrapped = ordered_mesh(plex, "mesh", comm, distribution, keeps_vertices=True)
        return unwrapped(wrapped, points[simplices], cell_points)
    return ordered_mesh(plex, "mesh", comm, distribution, keeps_vertices=True)
