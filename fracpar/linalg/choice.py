"""The choice between AMG and a factorisation, by their predicted cost for one shift.

Costs are in seconds on one core of the machine that they were fitted on. They follow from sizes
alone, so that every machine and every number of ranks makes the same choice.
"""

import math

from firedrake.petsc import PETSc

from fracpar.fem.free_nodes import FreeNodes
from fracpar.fem.spaces import degree_of
from fracpar.linalg.columns import stretched_share
from fracpar.linalg.patches import FEW, MOST_STRETCH, needs_patches
from fracpar.operators.pencil import Pencil

POSSIBLE_TO_FACTOR = {1: math.inf, 2: 5_000_000, 3: 600_000}  # unknowns
KEPT_ENTRIES = 2**28  # of factors on a rank: 2 GB
NEGLIGIBLE = 0.05  # about what the calls of one AMG solve cost, whatever its size
# An error estimate needs more digits. With exact ones, ties are marked alike on any ranks.
ESTIMATE_NEGLIGIBLE, ESTIMATE_FACTORS = 0.25, {2: 10.0, 3: 1.5}


def can_factor(nodes: FreeNodes) -> bool:
    has_solver = nodes.comm.size == 1 or PETSc.Sys.hasExternalPackage("mumps")
    return has_solver and nodes.size <= POSSIBLE_TO_FACTOR[nodes.space.mesh().topological_dimension]


def can_keep_factors(nodes: FreeNodes, count: int) -> bool:
    entries = count * factor_entries(nodes.size, nodes.space.mesh().topological_dimension)
    return can_factor(nodes) and entries <= KEPT_ENTRIES * nodes.comm.size


def factor_entries(unknowns: int, dimension: int) -> float:
    """By nested dissection."""
    return 13 * unknowns ** (4 / 3) if dimension == 3 else 4 * unknowns * math.log2(unknowns)


def factorisation_cost(unknowns: int, dimension: int, is_shell: bool) -> float:
    """Most nodes of a layered mesh lie in a shell, which is easier to cut."""
    operations = (10 if is_shell else 25) * unknowns**2 if dimension == 3 else 20 * unknowns**1.5
    return 1e-6 * unknowns + 45e-9 * factor_entries(unknowns, dimension) + 0.04e-9 * operations


def multigrid_cost(nonzeros: float, dimension: int, degree: int, has_patches: bool) -> float:
    if has_patches:
        return nonzeros * (220e-9 if dimension == 3 else 110e-9)
    return nonzeros * 40e-9 * max(degree, 2)


def choose_preset(pencil: Pencil, for_estimate: bool, names_smoother: bool = False) -> str:
    """An ordinary mesh takes AMG, unless it is for an error estimate."""
    nodes, mesh = pencil.nodes, pencil.nodes.space.mesh()
    dimension = mesh.topological_dimension
    if not can_factor(nodes):
        return "iterative"
    is_stretched = stretched_share(mesh, MOST_STRETCH) > FEW
    if not is_stretched and not for_estimate:
        return "iterative"
    has_patches = not names_smoother and needs_patches(nodes)
    if dimension == 1 or (is_stretched and not has_patches):  # point smoothers would stall
        return "direct"
    nonzeros = pencil.mass.getInfo()["nz_used"]
    cycles = multigrid_cost(nonzeros, dimension, degree_of(nodes.space), has_patches)
    if for_estimate:
        cycles = ESTIMATE_NEGLIGIBLE + ESTIMATE_FACTORS[dimension] * cycles
    factors = factorisation_cost(nodes.size, dimension, is_stretched)
    return "direct" if factors <= NEGLIGIBLE + cycles else "iterative"
