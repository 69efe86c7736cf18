"""Cures for tangled cells that need no new mesh."""

from dataclasses import replace

import numpy as np

from fracpar.mesh.arrays import format_point
from fracpar.mesh.cad.arrays import DEFAULT_ORDER, StraightMesh
from fracpar.mesh.cad.kernel.curving import curved_nodes
from fracpar.mesh.cad.kernel.defects import tangled_cells
from fracpar.mesh.cad.kernel.ears import ear_edges, split_edges
from fracpar.mesh.cad.kernel.part import Part
from fracpar.mesh.cad.kernel.quality import stretches
from fracpar.mesh.cad.kernel.skeleton import Skeleton
from fracpar.mesh.cad.kernel.untangling import bends

ROUNDS = 2  # of splitting ears, and of bending edges
VANISHES = 0.1  # an ear's least Jacobian, over that of its straight cell
SPREADS = 4  # rounds in which straightened cells may tangle their neighbours
MOST_STRAIGHTENING = 1e-4  # how far it may move the boundary, over the part's size


class Curved:
    """A mesh at the default order, and its cells that are tangled or nearly so."""

    def __init__(self, part: Part, mesh: StraightMesh) -> None:
        self.mesh, self.skeleton = mesh, Skeleton(mesh)
        self.nodes = curved_nodes(self.skeleton, DEFAULT_ORDER if part.curved else 1, part.curved)
        self.cells = self.nodes[part.dimension]
        self.tangled = tangled_cells(self.cells, part.dimension)


def mended(part: Part, mesh: StraightMesh) -> Curved:
    """Split ears, then bend edges."""
    now = Curved(part, mesh)
    for _ in range(ROUNDS):
        lowest = stretches(now.cells[now.tangled], part.dimension).min(axis=1)
        if len(edges := ear_edges(now.skeleton, now.tangled[abs(lowest) < VANISHES])):
            now = Curved(part, split_edges(now.mesh, now.skeleton, edges))
    for _ in range(ROUNDS):
        if len(now.tangled):
            more = bends(now.skeleton, now.cells, now.tangled)
            total = more if now.mesh.bends is None else now.mesh.bends + more
            bent = Curved(part, replace(now.mesh, bends=total))
            if len(bent.tangled) >= len(now.tangled):
                break
            now = bent
    return now


def straightened(part: Part, curved: Curved) -> Curved:
    """With its tangled cells straight, if the boundary then hardly moves; or else as it is.

    In a cusp, as where a fillet runs out, every cell that follows both sides is singular.
    """
    now, top = curved, part.dimension
    edges = curved.skeleton.edges_of(top)
    for _ in range(SPREADS):
        chosen = np.union1d(now.skeleton.straightened, edges[now.tangled])
        now = Curved(part, replace(curved.mesh, straightened=chosen))
        moves = [
            np.linalg.norm(now.nodes[k][members] - curved.nodes[k][members], axis=2).max()
            for k in range(1, min(top, 2) + 1)
            for members in curved.skeleton.on_entities(k, part.curved).values()
        ]
        if max(moves) > MOST_STRAIGHTENING * part.extent:
            break
        if not len(now.tangled):
            place = curved.cells[curved.tangled[0], :, : part.axes].mean(axis=0) / part.scale
            warning = (
                f"{len(curved.tangled)} small cells cannot be curved, such as that at "
                f"{format_point(place)}; the usual cause is a cusp. They stay straight, so the "
                f"boundary there is up to {max(moves) / part.scale:.1g} off, which no error "
                "estimate covers. Use a smaller cell_size, or remove the cusp in the CAD program."
            )
            now.mesh = replace(now.mesh, warnings=(warning,))
            return now
    return curved
