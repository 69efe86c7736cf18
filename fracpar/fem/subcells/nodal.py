"""What the nodes of a space lose of data from a file."""

import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from ufl.core.expr import Expr

from fracpar.fem.seam import interpolated
from fracpar.fem.stand_in import inexact_stand_ins
from fracpar.fem.subcells.integrand import Integrand
from fracpar.fem.subcells.subdivision import Rule, subdivide_all


def share_lost_at_nodes(space: WithGeometry, data: Expr) -> float:
    """The integral of the interpolation error, over that of the data. Collective."""
    if not inexact_stand_ins(data):
        return 0.0
    mesh = space.mesh()
    split, held = (
        subdivide_all(Integrand(mesh, data), 1e-2),
        Integrand(mesh, interpolated(space, data)),
    )

    def sizes(rule: Rule) -> np.ndarray:
        values = rule.values(split.integrand)
        return abs(np.stack([values - rule.values(held), values], axis=2))

    lost, whole = mesh.comm.allreduce(np.nan_to_num(split.integrals(sizes)).sum(axis=0))
    return float(lost / (max(lost, whole) or 1.0))
