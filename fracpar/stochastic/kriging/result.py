"""What a kriging returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np
from firedrake import Function

from fracpar.solvers.report import Report
from fracpar.stochastic.kriging.posterior import Posterior

BLOCK = 16  # samples that are solved for together


@dataclass(frozen=True)
class Fit:
    """The field's parameters, fitted or given.

    Attributes:
        range: ``None`` if it varies in space, and so is the next.
        variance: Of the field.
        smoothness: ν.
        noise: The standard deviation of a measurement; ``None`` if each has its own.
        mean: The field's constant mean.
        log_likelihood: Of the values, with the factors of 2π.
    """

    range: float | None
    variance: float | None
    smoothness: float
    noise: float | None
    mean: float
    log_likelihood: float


@dataclass(frozen=True)
class KrigingResult:
    """The posterior of a Matérn field, without the measurement noise.

    Attributes:
        mean: Its mean, as a ``Function``.
        std: Its standard deviation, likewise.
        samples: A sequence of conditional fields. Each is solved for when it is asked for, which
            all ranks do together.
        target_mean: The mean at each target, on every rank.
        target_std: The standard deviation there.
        fit: The parameters and their log likelihood.
        fit_errors: For each fitted parameter, its standard error over its value.
        mean_error: An estimate of the mesh's error in the mean, in posterior deviations.
        std_error: An estimate of the deviation's relative error. Both are root mean squares.
        report: The errors of the rational function and of the solves, and the work.
    """

    mean: Function
    std: Function
    samples: Sequence[Function]
    target_mean: np.ndarray
    target_std: np.ndarray
    fit: Fit
    fit_errors: dict[str, float]
    mean_error: float
    std_error: float
    report: Report


class ConditionalSamples(Sequence[Function]):
    """It keeps the posterior's factorisations, and one block of samples."""

    def __init__(self, posterior: Posterior, count: int) -> None:
        self._posterior, self._indices = posterior, range(count)
        self._block: dict[int, np.ndarray] = {}
        self.on_read: Callable[[Function], None] = lambda field: None

    def __len__(self) -> int:
        return len(self._indices)

    @overload
    def __getitem__(self, index: int) -> Function: ...

    @overload
    def __getitem__(self, index: slice) -> list[Function]: ...

    def __getitem__(self, index: int | slice) -> Function | list[Function]:
        if isinstance(index, slice):
            return [self[each] for each in self._indices[index]]
        if (index := self._indices[index]) not in self._block:
            block = self._indices[index - index % BLOCK :][:BLOCK]
            self._block = dict(zip(block, self._posterior.samples(block), strict=True))
        sample = self._posterior.at_nodes(self._block[index], "u")
        self.on_read(sample)
        return sample
