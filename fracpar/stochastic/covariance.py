"""The covariance matrix of the SPDE's solution on the free nodes, and its inverse.

With G = A^-β M⁻¹ and the covariance N of the noise's load, it is G N G. N is the mass matrix
weighted by the noise's squared amplitude. Where that is the same in all cells, one power does.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fracpar.approx.targets import InversePowers
from fracpar.linalg.matrix_function import Approximation
from fracpar.linalg.powers import whole_power_load
from fracpar.linalg.projection import L2Projection
from fracpar.linalg.scaling import restored
from fracpar.parallel.groups import Groups
from fracpar.parallel.reductions import global_dot
from fracpar.restart.progress import Progress
from fracpar.stochastic.spde import WhittleSpde

TIGHT = 1e-11  # for the solves within a positive power, whose errors the rest of it amplifies

Record = Callable[[Approximation], None]


class CovarianceMatrix:
    """`record` is given the errors of each rational function that is applied."""

    def __init__(self, spde: WhittleSpde, record: Record) -> None:
        self.spde, self._record, self._discretisation = spde, record, spde.discretisation
        self._pencil = spde.discretisation.pencil

    def times(self, load: np.ndarray) -> np.ndarray:
        spde = self.spde
        if spde.is_stationary:
            return self._solve(2 * spde.exponent, load, 2 * spde.log_amplitude)
        half = self._solve(spde.exponent, load, spde.log_amplitude)
        return self._solve(spde.exponent, spde.noise_pencil.times_mass(half), spde.log_amplitude)

    def inverse_times(self, field: np.ndarray) -> np.ndarray:
        spde = self.spde
        if spde.is_stationary:
            return self._power_load(2 * spde.exponent, field, -2 * spde.log_amplitude)
        half = self._power_load(spde.exponent, field, -spde.log_amplitude)
        whitened = self._noise_projection.solve(half, 1e-14)
        return self._power_load(spde.exponent, whitened, -spde.log_amplitude)

    def rounding(self, field: np.ndarray, load: np.ndarray) -> float:
        """What the field's last digits may add to its squared norm, which is field · load."""
        spde, size = self.spde, self._pencil.norm(field)
        square = global_dot(self._pencil.comm, field, load)
        if not size or square <= 0:
            return float(size > 0)
        gain = spde.exponent * math.log(self._discretisation.spectrum.upper) - spde.log_amplitude
        return math.exp(min(2 * (gain + math.log(2.0**-53 * size)) - math.log(square), 0.0))

    def _solve(
        self, exponent: float, load: np.ndarray, log_factor: float, tolerance: float = 1.0
    ) -> np.ndarray:
        method, progress = self.spde.method, Progress(Groups(self._pencil.comm), True)
        approximation = self._discretisation.functions.apply(
            InversePowers(method, (exponent,)),
            load,
            min(method.tolerance, tolerance),
            progress,
            log_factor=log_factor,
        )
        self._record(approximation)
        return approximation.fields[0]

    def _power_load(self, exponent: float, field: np.ndarray, log_factor: float) -> np.ndarray:
        """The fraction goes between the whole powers, where its errors weigh least in the norm."""
        linear, whole = self._discretisation.linear, math.ceil(exponent - 1e-14)
        later = whole // 2 if whole - exponent > 1e-14 else None
        load, power = whole_power_load(linear, field, whole - (later or 0))
        if later is not None:
            field = self._solve(whole - exponent, load, 0.0, TIGHT)
            load, more = (
                whole_power_load(linear, field, later)
                if later
                else (self._pencil.times_mass(field), 0)
            )
            power += more
        twos, rest = divmod(log_factor, math.log(2))
        return restored(self._pencil.comm, math.exp(rest) * load, power + int(twos))

    @cached_property
    def _noise_projection(self) -> L2Projection:
        return self._discretisation.linear.projection_by(self.spde.noise_pencil)
