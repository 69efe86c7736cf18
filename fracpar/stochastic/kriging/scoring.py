"""Fisher's scoring with the average information, within a trust region.

Each free parameter costs one factorisation for each iteration, and a fit takes about six.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from fracpar.parallel.reductions import global_sum
from fracpar.stochastic.kriging.conditioning import Conditioning, Solution
from fracpar.stochastic.kriging.parameters import Parameters
from fracpar.stochastic.spde import log_noise_constant

FITTED = ("variance", "noise", "range", "smoothness")  # those first that keep the prior's factors
DIFFERENCE = 1e-3
LARGEST_STEPS = {"variance": 2.0, "noise": 5.0, "range": 1.0, "smoothness": 0.5}  # for radius 1

Limits = Mapping[str, tuple[float, float]]  # of each free parameter, in the order of FITTED


@dataclass(frozen=True)
class Chart:
    """Coordinates around `origin` in which the likelihood is close to a quadratic.

    They are the logarithms of the range and the smoothness; the noise's variance, in `noise_unit`;
    and for the variance the logarithm of the spectral density at the data's `wavenumber`.
    """

    origin: Parameters
    limits: Limits
    noise_unit: float
    wavenumber: float
    dimension: int

    def _log_density(self, at: Parameters) -> float:
        decay = (at.smoothness + self.dimension / 2) * math.log1p((self.wavenumber / at.kappa) ** 2)
        constant = log_noise_constant(at.smoothness, self.dimension)
        return constant - decay - self.dimension * math.log(at.kappa / self.wavenumber)

    def moved(self, steps: np.ndarray) -> Parameters:
        origin, step = (
            self.origin,
            dict.fromkeys(FITTED, 0.0) | dict(zip(self.limits, steps, strict=True)),
        )
        new = replace(
            origin,
            range=origin.range * math.exp(step["range"]),
            smoothness=origin.smoothness * math.exp(step["smoothness"]),
        )
        if "noise" in self.limits:
            square = origin.noise**2 + step["noise"] * self.noise_unit
            new = replace(new, noise=math.sqrt(max(square, self.limits["noise"][0] ** 2)))
        if "variance" in self.limits:
            change = step["variance"] + self._log_density(origin) - self._log_density(new)
            new = replace(new, variance=origin.variance * math.exp(change))
        return new

    def box(self, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """The steps that keep within the limits and the trust region."""
        ends = []
        for name, limits in self.limits.items():
            value, reach = getattr(self.origin, name), radius * LARGEST_STEPS[name]
            if name == "noise":
                low, high = (np.square(limits) - value**2) / self.noise_unit
                low = max(low, -0.9 * radius)
            else:
                low, high = np.log(np.divide(limits, value))
            ends.append([np.clip(low, -reach, -1e-12), np.clip(high, 1e-12, reach)])
        low, high = np.transpose(ends)
        return low, high


class Step(NamedTuple):
    parameters: Parameters
    gain: float  # that it promises
    length: float  # as a radius


@dataclass(frozen=True)
class QuadraticModel:
    """Of the log likelihood, on a chart."""

    chart: Chart
    gradient: np.ndarray
    information: np.ndarray

    def best_step(self, radius: float) -> Step:
        values, vectors = np.linalg.eigh(self.information)
        roots = np.sqrt(np.maximum(values, 1e-6))
        rows, target = roots[:, None] * vectors.T, vectors.T @ self.gradient / roots
        step = lsq_linear(rows, target, self.chart.box(radius), method="bvls").x
        gain = self.gradient @ step - step @ self.information @ step / 2
        length = abs(step / [LARGEST_STEPS[name] for name in self.chart.limits]).max()
        return Step(self.chart.moved(step), float(gain), float(length))

    def standard_errors(self) -> dict[str, float]:
        """Of the logarithms; for the noise, of its square."""
        chart, names = self.chart, list(self.chart.limits)

        def measures(at: Parameters) -> np.ndarray:
            logs = {name: math.log(getattr(at, name)) for name in names if name != "noise"}
            return np.array([logs.get(name, at.noise**2) for name in names])

        moved = [measures(chart.moved(step)) for step in DIFFERENCE * np.eye(len(names))]
        slopes = (np.array(moved) - measures(chart.origin)).T / DIFFERENCE
        values, vectors = np.linalg.eigh(self.information)
        variances = (slopes @ vectors) ** 2 @ (1 / np.maximum(values, 1e-6))
        return dict(zip(names, np.sqrt(variances).tolist(), strict=True))


def quadratic_model(
    conditioning: Conditioning,
    base: Solution,
    limits: Limits,
    wavenumber: float,
    after_each: Callable[[], None],
) -> QuadraticModel:
    """`conditioning` was last solved for `base`.

    With the weights w, and P for Σ⁻¹ without the mean, the information is (∂ᵢΣ w)ᵀ P (∂ⱼΣ w) / 2.
    """
    comm, observations, origin = conditioning.comm, conditioning.observations, base.parameters
    unit = origin.noise**2
    if not observations.repeats:  # else the noise is known apart from the sub-grid variance
        unit = global_sum(comm, conditioning.error_variances) / len(observations.values)
    chart = Chart(origin, limits, unit, wavenumber, conditioning.prior.dimension)
    image, gains, changes, whitened = conditioning.covariance_times(base.weights), [], [], []
    for step in DIFFERENCE * np.eye(len(limits)):
        gains.append(conditioning.solve(chart.moved(step)).log_likelihood - base.log_likelihood)
        changes.append((conditioning.covariance_times(base.weights) - image) / DIFFERENCE)
        whitened.append(conditioning.whitened(changes[-1]))
        after_each()
    products = comm.allreduce(np.array(changes) @ np.array(whitened).T)
    information = (products + products.T) / 4
    information += np.diag([observations.repeats / 2 * (name == "noise") for name in limits])
    # A forward difference gives the slope half a step ahead.
    gradient = np.array(gains) / DIFFERENCE + DIFFERENCE / 2 * information.diagonal()
    return QuadraticModel(chart, *comm.bcast((gradient, information)))
