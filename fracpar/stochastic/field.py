"""A Matérn field on a space: what its sampler and its covariance operator share."""

from collections.abc import Sequence

import numpy as np
from firedrake import Constant, Ensemble, Function
from firedrake.functionspaceimpl import WithGeometry

from fracpar.approx.methods.rational import Rational
from fracpar.errors import InputError, ToleranceError
from fracpar.fem.seam import interpolated
from fracpar.fem.spaces import check_space
from fracpar.linalg.options import SolverParameters
from fracpar.operators.coefficients import Data, as_scalar, check_sign, samples
from fracpar.operators.elliptic import Conditions, EllipticOperator, RobinData
from fracpar.solvers.discretisation import Discretisation
from fracpar.solvers.solver import Solver
from fracpar.stochastic.spde import WhittleSpde
from fracpar.stochastic.variance import MOST_ERROR, unit_variance
from fracpar.tape.annotation import untaped
from fracpar.tape.inputs import pinned
from fracpar.validation.numbers import checked_count, checked_number

NO_DERIVATIVE = (
    "A Matérn field has no derivative by its smoothness, range, variance or operator here, "
    "and they depend on a control. Keep them fixed; for another variance, scale the field."
)


class MaternField(Solver):
    _warns_of_coarseness = True

    @untaped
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
        tolerance: float = 1e-8,
        solver_parameters: SolverParameters = None,
        options_prefix: str | None = None,
        ensemble: Ensemble | None = None,
    ) -> None:
        check_space(V)
        mesh = V.mesh()
        if not isinstance(uniform_variance, bool | np.bool_):
            raise InputError(f"uniform_variance must be True or False, not {uniform_variance!r}.")
        self._is_uniform = bool(uniform_variance)
        self._smoothness = checked_number("smoothness", smoothness)
        self._seed = checked_count("seed", seed, least=0) % 2**64
        self._method = Rational(tolerance=tolerance)
        self._variance = as_scalar(mesh, variance, "variance")
        length = as_scalar(mesh, range, "range")
        check_sign(mesh, samples(mesh, length), "range", strict=True)
        self._kappa_squared = Constant(8 * self._smoothness) / length**2
        operator = EllipticOperator(
            V, diffusivity, bcs=bcs, reaction=self._kappa_squared, robin=robin
        )
        if operator.weak_form.boundary_values() is not None:
            raise InputError("A Matérn field takes only zero Dirichlet data. Add its mean later.")
        super().__init__(operator, solver_parameters, options_prefix, ensemble)
        self._own_data = [self._variance, pinned(smoothness)]
        self._spde: WhittleSpde | None = None
        self._scaling: tuple[np.ndarray, float] | None = None

    def spde(self, discretisation: Discretisation) -> WhittleSpde:
        if self._spde is None or self._spde.discretisation is not discretisation:
            self._scaling = None
            self._spde = WhittleSpde(
                discretisation, self._smoothness, self._kappa_squared, self._method
            )
            if self._spde.warning and self._warns_of_coarseness and not self._is_uniform:
                self._reporter.warn_once("coarse", self._spde.warning)
        return self._spde

    def _deviation(self, discretisation: Discretisation, strict: bool = False) -> np.ndarray:
        """The factor of the SPDE's solution at each free node. It is not zero if `strict`."""
        space = discretisation.space
        if isinstance(self._variance, Constant):
            values = self._variance.values()
        else:
            values = discretisation.nodes.restrict(interpolated(space, self._variance))
        check_sign(space.mesh(), values, "variance", strict)
        if not self._is_uniform:
            return np.sqrt(values)
        spde = self.spde(discretisation)
        if self._scaling is None:
            self._scaling = unit_variance(spde)
        factors, self.report.variance_error = self._scaling
        return np.sqrt(values) * factors

    def _standard(self, spde: WhittleSpde, load: np.ndarray) -> np.ndarray:
        """The SPDE's solution for a load of its noise."""
        approximation = spde.solve(load)
        self._reporter.record(approximation)
        return approximation.fields[0]

    def _sample(self, spde: WhittleSpde, load: np.ndarray) -> Function:
        deviation = self._deviation(spde.discretisation)
        function = spde.discretisation.nodes.function(deviation * self._standard(spde, load))
        self._check(spde, function)
        return function

    def _check(
        self, spde: WhittleSpde, result: Function | Sequence[Function], rounding: float = 0.0
    ) -> None:
        rounding = max(rounding, spde.exponent * spde.discretisation.spectrum.rounding)
        self._reporter.check_tolerance(self._method.tolerance, rounding, result)
        if not (error := self.report.variance_error or 0.0) <= MOST_ERROR:
            raise ToleranceError(
                f"The variance may be {100 * error:.0f} % off at some nodes, and uniform_variance "
                f"promises {100 * MOST_ERROR:.0f} %. Its estimate cannot follow cells, ranges or "
                "diffusivities that change this abruptly. Grade them more gently.",
                result,
            )
