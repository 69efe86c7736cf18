"""The field before any observation, on one mesh, for parameters near those it was built for."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from firedrake.functionspaceimpl import WithGeometry

from fracpar.approx.realisation import Realisation, needed_poles, realisation_error, realise
from fracpar.cost import Cost
from fracpar.fem.seam import interpolated
from fracpar.fem.spaces import degree_of
from fracpar.linalg.factor import Factor, UpperPattern, times
from fracpar.operators.coefficients import samples
from fracpar.parallel.reductions import global_min, max_norm
from fracpar.stochastic.field import MaternField
from fracpar.stochastic.kriging.parameters import Model, Parameters
from fracpar.stochastic.kriging.subgrid import correlation
from fracpar.stochastic.spde import log_noise_constant

SPECTRAL_ERROR = 0.02  # of the covariance, relative, mode by mode
ANY_FRACTION = 0.5  # the exponent that needs the most poles


class Prior(MaternField):
    """Vectors are on the free nodes. A is scaled so that its spectrum starts at 1 or above."""

    def __init__(self, space: WithGeometry, model: Model, start: Parameters, cost: Cost) -> None:
        super().__init__(
            space,
            smoothness=start.smoothness,
            range=start.range if model.varying_range is None else model.varying_range,
            variance=1.0 if model.varying_variance is None else model.varying_variance,
            uniform_variance=model.uniform_variance,
            diffusivity=model.diffusivity,
            bcs=model.bcs,
            robin=model.robin,
            seed=model.seed,
        )
        self._warns_of_coarseness = False  # the variance that the mesh lacks is made up for
        self.cost = cost
        self.start, self.seed, self.is_uniform = start, self._seed, model.uniform_variance
        with self._reporting() as discretisation:
            self.equation, self.pencil = self.spde(discretisation), discretisation.pencil
            self.scaling = self._deviation(discretisation)
            self._check(self.equation, ())
        cost.assembly_seconds += self.context.cost.assembly_seconds
        self.space, self.nodes, self.comm = space, discretisation.nodes, space.comm
        self.variance = self.nodes.restrict(interpolated(space, self._variance))
        self.dimension: int = space.mesh().topological_dimension
        is_varying = model.varying_range is not None
        squares = samples(space.mesh(), self._kappa_squared) if is_varying else [start.kappa**2]
        self.least_kappa_squared = global_min(self.comm, np.array(squares))
        self.greatest_kappa_squared = max_norm(self.comm, np.array(squares))
        self.log_sides = (self.equation.log_sides[0] + self.equation.log_sides[1]) / 2

    def subgrid_correlation(
        self, parameters: Parameters, shares: np.ndarray, distances: np.ndarray
    ) -> np.ndarray:
        """That part counts as a Matérn field with these shares of the variance."""
        kappa = parameters.kappa / self.start.kappa * math.sqrt(self.greatest_kappa_squared)
        logs = np.minimum(-np.log(shares + 1e-300) / (2 * parameters.smoothness), 200)
        return correlation(parameters.smoothness, kappa * np.exp(logs) * distances)

    @cached_property
    def pattern(self) -> UpperPattern:
        return UpperPattern(self.pencil.mass, self.comm)

    @cached_property
    def matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """K and M on the pattern."""
        return self.pattern.values(self.pencil.stiffness), self.pattern.values(self.pencil.mass)


@dataclass(frozen=True)
class Units:
    """For one set of parameters: A = (K + shift M) / (lowest M), and M counts as M / volume."""

    shift: float
    lowest: float
    volume: float

    @classmethod
    def of(cls, prior: Prior, parameters: Parameters) -> "Units":
        def log_noise(each: Parameters) -> float:
            constant = log_noise_constant(each.smoothness, prior.dimension)
            return 2 * each.smoothness * math.log(each.kappa) + constant

        lowest = prior.least_kappa_squared * (parameters.kappa / prior.start.kappa) ** 2
        exponent = parameters.smoothness + prior.dimension / 2
        log_variance = 2 * prior.equation.log_amplitude + log_noise(parameters)
        log_volume = log_variance - log_noise(prior.start) - exponent * math.log(lowest)
        return cls(lowest - prior.least_kappa_squared, lowest, math.exp(log_volume))

    def small(self, realisation: Realisation) -> list[np.ndarray]:
        """The factors of K and of M."""
        stiff = realisation.with_stiffness / self.lowest
        return [stiff / self.volume, (realisation.with_mass + self.shift * stiff) / self.volume]


class InversePower:
    """A^-(share · α) M⁻¹, where A^-α M⁻¹ is the covariance, by a factorisation for each pole.

    The poles serve the modes up to the wavenumber `finest`, over the starting κ.
    """

    def __init__(self, prior: Prior, share: float, finest: float, any_smoothness: bool) -> None:
        self._prior, self._share, self._finest = prior, share, finest
        exponent = ANY_FRACTION if any_smoothness else self._exponent(prior.start)
        self._poles = needed_poles(exponent, self._ratio(prior.start), share * SPECTRAL_ERROR)
        self._factors: list[Factor] = []
        self._current: tuple[float, float] | None = None

    def _exponent(self, parameters: Parameters) -> float:
        return self._share * (parameters.smoothness + self._prior.dimension / 2)

    def _ratio(self, parameters: Parameters) -> float:
        return 10 + (self._finest * self._prior.start.kappa / parameters.kappa) ** 2

    def error(self, parameters: Parameters) -> float:
        """The relative one that it causes in the covariance."""
        own = realisation_error(self._exponent(parameters), self._ratio(parameters), self._poles)
        return own / self._share

    def update(self, parameters: Parameters) -> None:
        if self._current == (parameters.range, parameters.smoothness):
            return
        prior, self._current = self._prior, None
        self.units = units = Units.of(prior, parameters)
        self.realisation = realise(self._exponent(parameters), self._ratio(parameters), self._poles)
        shifts, counts = np.unique(self.realisation.shifts, return_counts=True)
        self._factors += [Factor(prior.pattern, prior.cost) for _ in shifts[len(self._factors) :]]
        self._at = dict(zip(shifts, self._factors, strict=False))
        self.log_determinant = prior.nodes.size * self.realisation.log_constant
        for (shift, factor), count in zip(self._at.items(), counts, strict=True):
            parts = np.array([1, units.shift + shift * units.lowest]) / units.lowest / units.volume
            factor.update(prior.matrices, list(parts.reshape(2, 1, 1)))
            self.log_determinant += count * factor.log_determinant
        self._current = parameters.range, parameters.smoothness

    def times(self, loads: np.ndarray) -> np.ndarray:
        fractions, fields = self.realisation.fractions, np.zeros_like(loads)
        for _ in range(self.realisation.whole):
            fields = self._at[0.0].solve(loads)
            loads = times(self._prior.pencil.mass, fields) / self.units.volume
        fields *= fractions.constants[0]
        for shift, weight in zip(fractions.shifts, fractions.weights[0], strict=True):
            fields += weight * self._at[shift].solve(loads)
        return fields

    def destroy(self) -> None:
        for factor in self._factors:
            factor.destroy()
        self._current = None


def finest_wavenumber(prior: Prior, cells: np.ndarray) -> float:
    """Over κ: what the least of these cells can show."""
    least = round(global_min(prior.comm, prior.log_sides[cells]), 3)
    stretch = math.sqrt(prior.greatest_kappa_squared / prior.least_kappa_squared)
    return float(math.pi * degree_of(prior.space) * stretch / math.exp(least))
