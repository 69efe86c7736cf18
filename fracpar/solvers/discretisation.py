"""All that is set up once for an operator on a mesh."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
import ufl
from firedrake import Cofunction, DirichletBC, Function, TestFunction, action, assemble
from ufl.core.expr import Expr

from fracpar.cost import Cost
from fracpar.fem.load import ACCURACY, Load, assemble_load
from fracpar.fem.quadrature import polynomial_degree, with_cell_rules
from fracpar.fem.seam import interpolated, jumps_at_seam
from fracpar.fem.spaces import degree_of
from fracpar.fem.stand_in import stand_ins
from fracpar.linalg.matrix_function import MatrixFunctions
from fracpar.linalg.options import LinearOptions
from fracpar.linalg.shifted import ShiftedSolver
from fracpar.linalg.spectrum import Spectrum
from fracpar.mesh.coordinates import is_periodic
from fracpar.operators.coefficients import Source, as_scalar
from fracpar.operators.dirichlet import share_missed
from fracpar.operators.weak_form import WeakForm
from fracpar.parallel.reductions import global_sum
from fracpar.restart.fingerprint import Fingerprint, up_to_rounding

COARSE_MESH = 20_000  # cells; on more, splitting all in which 1/k peaks could outlast the solve
MOST_MISSED = 0.1  # of the operator's data, without a warning


class Discretisation:
    """The matrices are assembled at once; the linear solver and the bounds, when first used."""

    def __init__(self, weak_form: WeakForm, options: LinearOptions, cost: Cost) -> None:
        self.weak_form, self.space, self._cost = weak_form, weak_form.space, cost
        with cost.assembling():
            self.pencil = weak_form.pencil()
        self.nodes = self.pencil.nodes
        self.linear = ShiftedSolver(self.pencil, options, cost)
        self.spectrum = Spectrum(self.linear)
        self.functions = MatrixFunctions(self.linear, self.spectrum)
        self._subdivided: set[str] = set()  # the names of such loads
        self._kept: tuple[Source, Load] | None = None

    def load(self, source: Source, name: str = "source", accuracy: float = ACCURACY) -> Load:
        """`accuracy` is the relative error at which the quadrature may stop."""
        if self._kept is not None and source is self._kept[0]:
            return self._kept[1]
        with self._cost.assembling():
            if not isinstance(source, ufl.Form | Cofunction):
                source = as_scalar(self.space.mesh(), source, name)
            load = assemble_load(self.nodes, self.pencil.mass_diagonal, source, name, accuracy)
        if load.subdivision is not None:
            self._subdivided.add(name)
        return load

    @contextmanager
    def keeping_load(self, source: Source, known: Load | None = None) -> Iterator[Load]:
        """Meanwhile the source is not assembled again. Afterwards its data may be assigned to."""
        self._kept = source, known if known is not None and known.is_exact else self.load(source)
        try:
            yield self._kept[1]
        finally:
            self._kept = None

    @cached_property
    def unresolved_data(self) -> str | None:
        """A warning, where the nodes and the quadrature miss much of the operator's data."""
        weak_form, mesh = self.weak_form, self.space.mesh()
        if any(jumps_at_seam(self.space, g, bc.nodes) for bc, g in self._data_across_seam()):
            return (
                "The Dirichlet data are not periodic: they differ between joined sides, whose "
                "nodes take the value midway. Make the data periodic, unless the jump is meant."
            )
        with self._cost.assembling():
            forms = weak_form.bracket(mesh.comm.allreduce(mesh.cell_set.size) <= COARSE_MESH)
            missed = {
                "a coefficient": 0.0 if forms is None else forms.missed,
                "the Dirichlet data": share_missed(
                    mesh, weak_form.dirichlet_data, self._boundary_values()
                ),
            }
        name, share = max(missed.items(), key=lambda entry: entry[1])
        if share <= MOST_MISSED:
            return None
        return (
            f"The mesh misses about {100 * share:.0f} % of {name}, which jumps or has a narrow "
            "feature inside cells. Adapt the mesh, or make it follow the data."
        )

    def _data_across_seam(self) -> list[tuple[DirichletBC, Expr]]:
        """On a periodic mesh each condition with its data, unless all of those are numbers."""
        if not is_periodic(self.space.mesh()):
            return []
        data = [values for _, values in self.weak_form.dirichlet_data]
        are_numbers = all(polynomial_degree(values) == 0 for values in data)
        return [] if are_numbers else list(zip(self.weak_form.bcs, data, strict=True))

    def _boundary_values(self) -> Function | None:
        values = self.weak_form.boundary_values()
        if values is not None:
            for bc, data in self._data_across_seam():
                nodes = bc.nodes[bc.nodes < self.space.dof_dset.size]
                if not stand_ins(data):  # those are taken midway already
                    values.dat.data[nodes] = interpolated(self.space, data).dat.data_ro[nodes]
        return values

    def mass_load(self, function: Function) -> np.ndarray:
        """The load of a function that need not vanish on the boundary."""
        return self.nodes.restrict(
            assemble(with_cell_rules(function * TestFunction(self.space) * ufl.dx))
        )

    def lifting(self) -> Function | None:
        """The function with the Dirichlet data that A sends to zero; None for zero data."""
        lifting = self._boundary_values()
        if lifting is not None:
            load = -self.nodes.restrict(assemble(action(self.weak_form.form, lifting)))
            inside = self.linear.solve(0.0, load, relative=1e-14)[0]
            lifting.dat.data[self.nodes.indices] = inside
        return lifting

    def fingerprint(self) -> Fingerprint:
        nodes, noise = self.nodes, self.nodes.numbering.noise
        data = self._boundary_values()
        boundary = np.zeros(1) if data is None else data.dat.data_ro * noise
        weighted = self.pencil.times_stiffness(noise[nodes.indices] ** 2)
        sums = [global_sum(nodes.comm, terms) for terms in (boundary, abs(boundary))]
        return Fingerprint(
            {
                "degree": degree_of(self.space),
                "mesh": nodes.numbering.digest,
                "number of Dirichlet nodes": self.space.dim() - nodes.size,
                "operator": up_to_rounding(nodes.signature(weighted)),
                "Dirichlet data": up_to_rounding(sums),
            }
        )

    def load_fingerprint(self, name: str, load: np.ndarray) -> Fingerprint:
        entries = {name: up_to_rounding(self.nodes.signature(load))}
        return Fingerprint(entries, revised=frozenset(self._subdivided & {name}))
