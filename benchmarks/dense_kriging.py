"""Gaussian processes by dense linear algebra and the Matérn formula."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv


def matern(first, second, smoothness, range, variance=1.0):
    r = np.maximum(np.sqrt(8 * smoothness) / range * cdist(first, second), 1e-30)
    if r.size > 10_000:  # Bessel functions are slow
        grid = np.geomspace(1e-6, 100, 20_000)
        logs = np.log(grid**smoothness * kv(smoothness, grid) * 2 ** (1 - smoothness))
        values = np.exp(np.interp(np.log(r), np.log(grid), logs, right=-np.inf))
        return variance * np.where(r < 1e-6, 1, values / gamma(smoothness))
    values = r**smoothness * kv(smoothness, r) * 2 ** (1 - smoothness) / gamma(smoothness)
    return variance * np.where(r < 1e-20, 1, values)


class DenseProcess:
    """From the covariance of the values, noise included. Without a mean, that is unknown."""

    def __init__(self, covariance, values, mean=None):
        self._factor, ones = cho_factor(covariance, lower=True), np.ones(len(values))
        self._of_ones = cho_solve(self._factor, ones)
        self._doubt = 1 / self._of_ones.sum() if mean is None else 0
        self.mean = self._doubt * self._of_ones @ values if mean is None else mean
        self._weights = cho_solve(self._factor, values - self.mean)
        spent = self._weights @ (values - self.mean) + len(values) * np.log(2 * np.pi)
        self.log_likelihood = -spent / 2 - np.log(self._factor[0].diagonal()).sum()

    def predict(self, across, variance):
        """`across` is [value, target]."""
        explained = (across * cho_solve(self._factor, across)).sum(axis=0)
        by_mean = self._doubt * (1 - self._of_ones @ across) ** 2
        return self.mean + self._weights @ across, np.sqrt(variance - explained + by_mean)


def process(points, values, *, noise, mean=None, **field):
    covariance = matern(points, points, **field) + np.eye(len(points)) * np.square(noise)
    return DenseProcess(covariance, values, mean)


def made_up(points, rng, *, noise, mean=0.0, **field):
    covariance = matern(points, points, **field) + np.eye(len(points)) * (np.square(noise) + 1e-12)
    return mean + np.linalg.cholesky(covariance) @ rng.standard_normal(len(points))


def errors(found_mean, found_std, mean, std):
    """Root mean squares: of the mean in deviations, and of the deviation relative to it."""
    gaps = (found_mean - mean) / std, found_std / std - 1
    return [float(np.sqrt(np.mean(gap**2))) for gap in gaps]


def true_errors(result, points, values, targets, *, noise, mean=None, **field):
    dense = process(points, values, noise=noise, mean=mean, **field)
    exact = dense.predict(matern(points, targets, **field), field.get("variance", 1.0))
    return errors(result.target_mean, result.target_std, *exact)


def lost_likelihood(points, values, found, fitted, mean=None):
    """How far the exact likelihood at the parameters `found` is below its maximum near them."""

    def spent(logs):
        moved = {name: found[name] * np.exp(log) for name, log in zip(fitted, logs, strict=True)}
        # For each point, so that the first step does not leap to a singular covariance.
        return -process(points, values, mean=mean, **(found | moved)).log_likelihood / len(values)

    start, bounds = np.zeros(len(fitted)), [(-3, 3)] * len(fitted)
    options = {"ftol": 1e-10, "gtol": 1e-6, "eps": 1e-6}
    best = minimize(spent, start, bounds=bounds, options=options)
    return len(values) * (spent(start) - best.fun)
