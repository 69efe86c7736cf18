"""One mesh of an adaptation, and the way from it to the next."""

from dataclasses import dataclass

import numpy as np
from firedrake.mesh import MeshGeometry

from fracpar.adapt.jumps import Jumps
from fracpar.adapt.layers.causes import SLOW_DECAY
from fracpar.adapt.layers.layered_mesh import LayeredMesh
from fracpar.adapt.layers.strategy import by_base_cell, degree_pays, plan_step
from fracpar.adapt.marking import Indicators, bulk_fraction, mark
from fracpar.adapt.posing import Posed, Poser
from fracpar.fem.load import Load
from fracpar.mesh.refinement import too_small
from fracpar.parallel.reductions import global_sum


@dataclass(frozen=True)
class Advice:
    """Where the next mesh should be better, by how much, and what it should follow."""

    indicators: Indicators
    excess: float  # the part of the error that has to go
    keep: float  # the part of the indicators' sum that may stay
    jumps: Jumps
    load: Load  # on this mesh, in case it is the last


@dataclass(frozen=True)
class Stage:
    """`layered` is None where the cells stay isotropic. Even then the degree may rise."""

    posed: Posed
    layered: LayeredMesh | None

    @property
    def has_layers(self) -> bool:
        return self.layered is not None and not self.layered.is_plain

    @property
    def unknowns(self) -> int:
        return self.posed.solver.context.space.dim()

    def improved(self, pose: Poser, advice: Advice, is_modest: bool = False) -> "Stage | None":
        """None where floating point allows no smaller cells.

        A modest step leaves out what multiplies the unknowns: a degree, and layers at corners.
        """
        posed, layered, shares = self.posed, self.layered, advice.indicators.shares
        may_raise = pose.may_raise(posed) and not is_modest
        if layered is None:
            if may_raise and _degree_pays(posed, advice):
                return Stage(pose(posed.mesh, posed.degree + 1), None)
            finer = _refined(posed.mesh, shares, advice)
            return None if finer is None else Stage(pose(finer, posed.degree), None)
        plan = plan_step(
            layered, advice.indicators, advice.keep, posed.degree, may_raise, not is_modest
        )
        plan_degree = posed.solver.context.groups.agree(posed.degree + plan.raises_degree)
        base, finer = layered.base.mesh, None
        if plan.marked is not None:
            if too_small(base, plan.marked):
                return None
            finer = advice.jumps.refined(base, plan.marked)
        new = layered.changed(plan.thicknesses, plan.ratio, finer)
        if finer is None and new.cell_count == layered.cell_count:
            if plan_degree > posed.degree:
                return Stage(pose(posed.mesh, plan_degree), layered)
            by_cell = by_base_cell(layered, layered.on_children(shares))
            finer = None if new.cut.is_limited else _refined(base, by_cell, advice)
            if finer is None:
                return None
            new = layered.changed(plan.thicknesses, plan.ratio, finer)
        return Stage(pose(new.mesh, plan_degree), new)


def _degree_pays(posed: Posed, advice: Advice) -> bool:
    """On a mesh of isotropic cells."""
    comm, given = posed.mesh.comm, advice.indicators
    marked = mark(comm, given.shares, bulk_fraction(advice.excess))
    smooth = global_sum(comm, given.gap[given.decay <= SLOW_DECAY]) / (
        global_sum(comm, given.shares) or 1
    )
    split = global_sum(comm, marked) / comm.allreduce(len(marked))
    pays = degree_pays(smooth, split, posed.degree, posed.mesh.topological_dimension)
    return posed.solver.context.groups.agree(pays)


def _refined(mesh: MeshGeometry, shares: np.ndarray, advice: Advice) -> MeshGeometry | None:
    marked = mark(mesh.comm, shares, bulk_fraction(advice.excess))
    return None if too_small(mesh, marked) else advice.jumps.refined(mesh, marked)
