"""A Matérn field as one of Firedrake's covariance operators."""

from collections.abc import Callable
from functools import partial

import numpy as np
import ufl
from firedrake import Cofunction, Function, assemble
from firedrake.functionspaceimpl import WithGeometry
from pyadjoint import AdjFloat

from fracpar.adjoint.bases import CovarianceOperatorBase, WhiteNoiseGenerator
from fracpar.adjoint.noise import SeededNoise, noise_load
from fracpar.errors import InputError
from fracpar.fem.quadrature import with_cell_rules
from fracpar.linalg.options import SolverParameters
from fracpar.operators.coefficients import Data, as_scalar
from fracpar.operators.elliptic import Conditions, RobinData
from fracpar.parallel.reductions import global_any, global_dot
from fracpar.solvers.discretisation import Discretisation
from fracpar.solvers.linearised.algebra import extended, quadratic, refusing, symmetric
from fracpar.solvers.linearised.graph import Graph, Variable
from fracpar.solvers.linearised.loads import nodal_values
from fracpar.solvers.linearised.sweep import Sweep
from fracpar.solvers.solver import Outcome
from fracpar.stochastic.covariance import CovarianceMatrix
from fracpar.stochastic.field import NO_DERIVATIVE, MaternField
from fracpar.tape.barrier import bar

Operation = Callable[[Discretisation, np.ndarray], np.ndarray]


class MaternCovariance(MaternField, CovarianceOperatorBase):
    """The covariance C of a Matérn field of any smoothness, as a ``CovarianceOperatorBase``.

    C is the covariance of the nodal values of ``MaternSampler``'s fields, so it maps a
    ``Cofunction`` to a ``Function``. It works in Firedrake's ``CovarianceMat``, ``CovariancePC``
    and ``MixedCovarianceOperator``. The action, the inverse and the norm are on pyadjoint's tape,
    with derivatives by their argument. They leave out the nodes that ``bcs`` fix.

    Args:
        V: ``FunctionSpace(mesh, "CG", degree)``.
        smoothness: As for ``MaternSampler``, and so are all arguments but the next.
        rng: A Firedrake ``WhiteNoiseGenerator`` on ``V``. Without one, ``sample`` gives the
            sampler's fields for the ``seed`` in turn, which are the same on any number of ranks.

    Raises:
        InputError: If an argument is of the wrong kind or out of range.
    """

    def __init__(
        self,
        V: WithGeometry,
        *,
        smoothness: float,
        range: Data,
        variance: Data = 1.0,
        uniform_variance: bool = False,
        diffusivity: Data = 1.0,
        bcs: Conditions = None,
        robin: RobinData = None,
        seed: int = 0,
        rng: WhiteNoiseGenerator | None = None,
        tolerance: float = 1e-8,
        solver_parameters: SolverParameters = None,
        options_prefix: str | None = None,
    ) -> None:
        super().__init__(
            V,
            smoothness=smoothness,
            range=range,
            variance=variance,
            uniform_variance=uniform_variance,
            diffusivity=diffusivity,
            bcs=bcs,
            robin=robin,
            seed=seed,
            tolerance=tolerance,
            solver_parameters=solver_parameters,
            options_prefix=options_prefix,
        )
        own = rng or WhiteNoiseGenerator(V, backend=SeededNoise(V, self._seed))
        self._rng = self._checked_generator(own)
        self._kept: CovarianceMatrix | None = None

    def function_space(self) -> WithGeometry:
        """The space of the fields."""
        return self.context.space

    def rng(self) -> WhiteNoiseGenerator:
        """The generator that ``sample`` draws from."""
        return self._rng

    def sample(
        self, *, rng: WhiteNoiseGenerator | None = None, tensor: Function | None = None
    ) -> Function:
        """Draw the next field, with mean zero and covariance C.

        Args:
            rng: Another generator to draw from.
            tensor: A ``Function`` to put the result into.

        Returns:
            The field.

        Raises:
            InputError: If the variance is negative, or ``rng`` is on another space.
            ToleranceError: If a linear solve diverges, or a tolerance is missed.
        """
        generator = self._checked_generator(rng or self._rng)
        with self._reporting() as discretisation:
            spde = self.spde(discretisation)
            u = self._sample(spde, noise_load(generator, spde.noise, spde.is_stationary))
        bar([u], self.context.space.mesh(), self.inputs(), NO_DERIVATIVE)
        return _into(tensor, u)

    def apply_action(self, x: Cofunction | ufl.Form, *, tensor: Function | None = None) -> Function:
        """Compute Cx.

        Args:
            x: A ``Cofunction`` or a linear form on the space.
            tensor: A ``Function`` to put the result into.

        Returns:
            The covariance of the field with the number that x makes of it.

        Raises:
            InputError: If x is not as described or not finite.
            ToleranceError: If a linear solve diverges, or a tolerance is missed.
        """
        is_form = isinstance(x, ufl.BaseForm) and len(x.arguments()) == 1
        if not is_form or x.arguments()[0].function_space() != self.context.space:
            raise InputError(
                "apply_action needs a Cofunction or a linear form on the covariance's space. For a "
                "Function f, give f * TestFunction(V) * dx."
            )
        if not isinstance(x, Cofunction):
            x = assemble(with_cell_rules(x) if isinstance(x, ufl.Form) else x)
        run = partial(self._apply, self._action, self.context.space)
        return _into(tensor, self._taped("apply_action", run, [x]))

    def apply_inverse(self, x: Data, *, tensor: Cofunction | None = None) -> Cofunction:
        """Compute C⁻¹x.

        Args:
            x: A ``Function`` in the space. Other data is interpolated.
            tensor: A ``Cofunction`` to put the result into.

        Returns:
            Half the derivative of ``norm`` at x.

        Raises:
            InputError: If x is not finite, or the variance is zero at a free node.
            ToleranceError: If a linear solve diverges, or a tolerance is missed.
        """
        run = partial(self._apply, self._inverse, self.context.space.dual())
        return _into(tensor, self._taped("apply_inverse", run, [self._as_function(x)]))

    def norm(self, x: Data) -> float:
        """Compute xᵀC⁻¹x, the *square* of the norm, as Firedrake's operators do.

        Args:
            x: As for ``apply_inverse``, and so are the errors.

        Returns:
            A number that pyadjoint can differentiate twice by x.
        """
        return self._taped("norm", self._norm, [self._as_function(x)])

    def _norm(self, x: Function, checkpoint: None, monitor: None) -> Outcome[float]:
        field, load, _ = self._applied(self._inverse, self.context.space.dual(), x)
        value = global_dot(x.comm, field, load)

        def linearise() -> Graph:
            square = quadratic(self._argument(x), load, partial(_in_sweep, self._inverse))
            return self._graph([square], ())

        is_taped = self.context.discretisation().functions.is_tracing
        return AdjFloat(value) if is_taped else value, linearise

    def _apply(
        self,
        operation: Operation,
        space: WithGeometry,
        x: Function | Cofunction,
        checkpoint: None,
        monitor: None,
    ) -> Outcome[Function | Cofunction]:
        def linearise() -> Graph:
            image = symmetric(self._argument(x), partial(_in_sweep, operation))
            return self._graph([extended(image)], ())

        return self._applied(operation, space, x)[2], linearise

    def _applied(
        self, operation: Operation, space: WithGeometry, x: Function | Cofunction
    ) -> tuple[np.ndarray, np.ndarray, Function | Cofunction]:
        """x and its image on the free nodes, and the image in this space."""
        with self._reporting() as discretisation:
            values, result = discretisation.nodes.restrict(x), Function(space)
            if global_any(x.comm, ~np.isfinite(values)):
                raise InputError("The covariance's argument is not finite everywhere.")
            image = operation(discretisation, values)
            result.dat.data_wo[discretisation.nodes.indices] = image
            self._check(self.spde(discretisation), result, self.report.rounding_error)
        return values, image, result

    def _argument(self, x: Function | Cofunction) -> Variable:
        return refusing(nodal_values(x), self.inputs(), NO_DERIVATIVE)

    def _action(self, discretisation: Discretisation, load: np.ndarray) -> np.ndarray:
        deviation = self._deviation(discretisation)
        return deviation * self._matrix(discretisation).times(deviation * load)

    def _inverse(self, discretisation: Discretisation, field: np.ndarray) -> np.ndarray:
        deviation, matrix = (
            self._deviation(discretisation, strict=True),
            self._matrix(discretisation),
        )
        load = matrix.inverse_times(field / deviation)
        rounding = self.report.rounding_error = matrix.rounding(field / deviation, load)
        if rounding > self._method.tolerance:
            self._reporter.warn_once(
                "rounding",
                f"The inverse amplifies rounding in the finest modes, to about {rounding:.0e} of "
                "the squared norm. A coarser mesh, a shorter range or a lower smoothness would "
                "lessen it.",
            )
        return load / deviation

    def _matrix(self, discretisation: Discretisation) -> CovarianceMatrix:
        spde = self.spde(discretisation)
        if self._kept is None or self._kept.spde is not spde:
            self._kept = CovarianceMatrix(spde, self._reporter.record)
        return self._kept

    def _as_function(self, x: Data) -> Function:
        space = self.context.space
        if isinstance(x, Function) and x.function_space() == space:
            return x
        return Function(space).interpolate(as_scalar(space.mesh(), x, "x"))

    def _checked_generator(self, rng: WhiteNoiseGenerator) -> WhiteNoiseGenerator:
        if not hasattr(rng, "sample") or getattr(rng, "function_space", None) != self.context.space:
            raise InputError("rng must be a WhiteNoiseGenerator on the covariance's space.")
        return rng


def _in_sweep(operation: Operation, sweep: Sweep, values: np.ndarray) -> np.ndarray:
    return operation(sweep.discretisation, values)


def _into(tensor: Function | Cofunction | None, result: Function | Cofunction) -> Function:
    if tensor is None:
        return result
    if not isinstance(tensor, type(result)) or tensor.function_space() != result.function_space():
        raise InputError(f"tensor must be a {type(result).__name__} on the covariance's space.")
    return tensor.assign(result)
