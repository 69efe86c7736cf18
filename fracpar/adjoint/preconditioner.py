"""A fractional power as one of Firedrake's Python preconditioners."""

from collections.abc import Mapping

import numpy as np
from firedrake import Cofunction, DirichletBC, FunctionSpace, PCBase, dmhooks
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc

from fracpar.approx.methods.rational import Rational
from fracpar.errors import InputError, warn
from fracpar.fem.spaces import check_space
from fracpar.operators.elliptic import EllipticOperator
from fracpar.parallel.reductions import global_any
from fracpar.solvers.fractional import FractionalSolver
from fracpar.tape.annotation import untaped

PREFIX = "fractional_"
LINEAR = 1e-9  # the solves' tolerance, however rough the approximant: CG needs one linear map
NUMBERS = {
    "exponent": None,
    "shift": 0.0,
    "scale": 1.0,
    "diffusivity": 1.0,
    "reaction": 0.0,
    "tolerance": Rational.tolerance,
}


class _LinearSolver(FractionalSolver):
    def __init__(
        self,
        operator: EllipticOperator,
        numbers: Mapping[str, float],
        options: Mapping[str, object],
    ) -> None:
        method = Rational(tolerance=numbers["tolerance"])
        super().__init__(
            operator, numbers["exponent"], method, shift=numbers["shift"], solver_parameters=options
        )
        self._tolerance = min(self._tolerance, LINEAR)


class FractionalPC(PCBase):
    """Preconditions by (Aˢ + c)⁻¹ or by Aˢ + c: ``"pc_python_type": "fracpar.FractionalPC"``.

    It maps a residual r, which is a load, to scale · (Aˢ + c)⁻¹M⁻¹r or to scale · (Aˢ + c)M⁻¹r,
    where M is the mass matrix. Both maps are symmetric, and the identity at Dirichlet nodes. The
    space is that of the system, or of its field in a ``fieldsplit``: scalar continuous Lagrange
    elements, on any mesh or submesh.

    A is −div(diffusivity grad) + reaction, with the problem's Dirichlet conditions. For any other,
    put an ``EllipticOperator`` with zero Dirichlet data into the ``appctx``, under the name
    ``"fractional_operator"``, or for one field as in ``"fieldsplit_1_fractional_operator"``.

    Its options have the prefix ``fractional_``: ``exponent``, which is required; ``operation``,
    ``solve`` by default, or ``apply``; ``shift``, 0; ``scale``, 1; ``diffusivity``, 1;
    ``reaction``, 0; and ``tolerance``, 1e-8. All others with that prefix are the
    ``solver_parameters`` of its shifted solves.
    """

    @untaped
    def initialize(self, pc: PETSc.PC) -> None:
        self._prefix = (pc.getOptionsPrefix() or "") + PREFIX
        database = PETSc.Options(self._prefix)
        options = {name: database.getString(name) or None for name in database.getAll()}
        given = options.keys() & {"diffusivity", "reaction"}
        self._operation = options.pop("operation", "solve")
        if self._operation not in ("solve", "apply"):
            raise InputError(
                f'{self._prefix}operation must be "solve" or "apply", not {self._operation!r}.'
            )
        self._numbers = {
            name: self._number(name, options.pop(name, default))
            for name, default in NUMBERS.items()
        }
        if not 0 < abs(self._numbers["scale"]) < float("inf"):
            raise InputError(f"{self._prefix}scale must be finite, and not 0.")
        operator = self._operator(pc, bool(given))
        self._solver = _LinearSolver(operator, self._numbers, options)
        self._residual = Cofunction(operator.function_space.dual())
        self.update(pc)

    def update(self, pc: PETSc.PC) -> None:
        """The solver itself follows any change of the coefficients."""
        pencil = self._solver.context.discretisation().pencil
        has_null_space = any(matrix.getNullSpace().handle for matrix in pc.getOperators())
        if pencil.is_singular and not self._numbers["shift"] and not has_null_space:
            raise InputError(
                "FractionalPC's operator sends constants to zero, as on a closed boundary, and "
                f"the system has no null space. Set {self._prefix}reaction or {self._prefix}shift."
            )

    @untaped
    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        discretisation = self._solver.context.discretisation()
        free, values = discretisation.nodes.indices, x.array_r.copy()
        load = values[free]
        if not self._numbers["shift"]:
            load = discretisation.pencil.null_space.deflated_load(load)
        self._residual.dat.data_wo[free] = load
        operate = self._solver.solve if self._operation == "solve" else self._solver.apply
        values[free] = self._numbers["scale"] * discretisation.nodes.restrict(
            operate(self._residual)
        )
        y.array[:] = values

    applyTranspose = apply

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer | None = None) -> None:
        super().view(pc, viewer)
        if self.initialized and viewer is not None and viewer.getType() == PETSc.Viewer.Type.ASCII:
            numbers = ", ".join(f"{name} {value:g}" for name, value in self._numbers.items())
            viewer.printfASCII(f"  operation {self._operation}, {numbers}\n")

    def _number(self, name: str, value: str | float | None) -> float:
        try:
            return float("" if value is None else value)
        except ValueError:
            found = "" if value is None else f", not {value!r}"
            raise InputError(
                f"FractionalPC needs a number as {self._prefix}{name}{found}."
            ) from None

    def _operator(self, pc: PETSc.PC, has_coefficients: bool) -> EllipticOperator:
        problem = dmhooks.get_appctx(pc.getDM())
        if problem is None:
            raise InputError(
                "FractionalPC works within one of Firedrake's solvers, not a bare KSP."
            )
        space = _plain_space(dmhooks.get_function_space(pc.getDM()))
        operator = self._given_operator(problem.appctx, space)
        if operator is None:
            return EllipticOperator(
                space,
                self._numbers["diffusivity"],
                reaction=self._numbers["reaction"],
                bcs=_conditions(pc, space),
            )
        if (
            not isinstance(operator, EllipticOperator)
            or _plain_space(operator.function_space) != space
        ):
            raise InputError(
                "fractional_operator must be an EllipticOperator on the field's space."
            )
        if has_coefficients or operator.weak_form.boundary_values() is not None:
            raise InputError(
                "fractional_operator must have zero Dirichlet data, and takes the place of the "
                "options diffusivity and reaction. Leave those out."
            )
        return operator

    def _given_operator(self, appctx: Mapping[str, object], space: WithGeometry) -> object:
        """By the longest end of our prefix: Firedrake starts that with a number of its own."""
        own = f"{self._prefix}operator"
        names = [name for name in map(str, appctx) if name.endswith(f"{PREFIX}operator")]
        if matches := [name for name in names if f"_{own}".endswith(f"_{name}")]:
            return appctx[max(matches, key=len)]
        for name in (name for name in names if not _is_another_fields(name, own)):
            other = appctx[name]
            if isinstance(other, EllipticOperator) and _plain_space(other.function_space) == space:
                warn(
                    f"FractionalPC does not use appctx[{name!r}] on this field, whose name would "
                    f"be {own!r} or an end of that. It takes its operator from its options."
                )
        return None


def _is_another_fields(name: str, own: str) -> bool:
    """Fields go by their names if they have any, and otherwise by their numbers."""
    first, second = (each.rpartition("fieldsplit_")[2] for each in (name, own))
    return first != second and first[0].isdigit() == second[0].isdigit()


def _conditions(pc: PETSc.PC, space: WithGeometry) -> list[DirichletBC]:
    """The problem's Dirichlet conditions on this field, with zero data.

    Fields with equal elements share a DM, which then has the problems of them all. The matrix
    tells whose a condition is: it has the identity's rows there.
    """
    problems = pc.getDM().getAttr("__appctx__")
    fields = [each for each in problems if len(each.J.arguments()[0].function_space()) == 1]
    given = (bc for each in fields for bc in (*each.bcs_Jp, *getattr(each.J, "bcs", ())))
    parts = dict.fromkeys(bc.sub_domain for bc in given if isinstance(bc, DirichletBC))
    bcs = [DirichletBC(space, 0, part) for part in parts]
    if len(fields) == 1:
        return bcs
    matrix = pc.getOperators()[1]
    noise, image = matrix.createVecs()
    noise.array[:] = np.random.default_rng(space.comm.rank).uniform(1, 2, noise.local_size)
    matrix.mult(noise, image)
    differs = np.zeros(space.dof_dset.total_size, dtype=bool)
    differs[: noise.local_size] = abs(image.array_r - noise.array_r) > 1e-12
    return [bc for bc in bcs if not global_any(space.comm, differs[bc.nodes])]


def _plain_space(space: WithGeometry) -> WithGeometry:
    """The same nodes, apart from any mixed space."""
    if len(space) > 1:
        raise InputError("FractionalPC works on one field. Put it within a fieldsplit.")
    check_space(space)
    return FunctionSpace(space.mesh().unique(), space.ufl_element())
