"""Where a fit starts, how far it may go, and whether the data have determined its result."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from fracpar.errors import InputError, warn
from fracpar.stochastic.kriging.meshing import Mesher
from fracpar.stochastic.kriging.observations import Observations, spread
from fracpar.stochastic.kriging.parameters import Parameters
from fracpar.stochastic.kriging.scoring import FITTED, Limits

LEAST_PLACES = 5
LOOSE = 0.7  # the standard error of a logarithm: two of them make a factor of 4


def limits_and_start(
    given: Mapping[str, float | None],
    fitted: Collection[str],
    observations: Observations,
    mesher: Mesher,
    mean: float | None,
) -> tuple[Limits, Parameters]:
    """A start far from the data's scales is moved to them, as the likelihood is flat out there."""
    values, extent, spacing = observations.values, mesher.extent, mesher.spacing
    if fitted and (len(values) < LEAST_PLACES or not np.ptp(values)):
        raise InputError(
            f"A fit needs values that differ, at {LEAST_PLACES} places or more. There are "
            f"{len(values)} places, with values from {values.min():g} to {values.max():g}."
        )
    size = spread(values) if mean is None else math.hypot(values.std(), values.mean() - mean)
    ranges = {  # the least, the least start, the default, the greatest start, the greatest
        "variance": size**2 * np.array([1e-6, 0.1, 1, 10, 1e5]),
        "noise": size * np.array([1e-5, 0.01, 0.2, 1, 10]),
        "range": [spacing / 5, min(3 * spacing, extent / 4), extent / 4, extent, 20 * extent],
        "smoothness": [0.1, 0.25, 1, 3, 4],
    }
    start = {name: float(value) for name, value in given.items() if value is not None}
    for name in fitted:
        _, low, default, high, _ = ranges[name]
        start[name] = float(np.clip(start.get(name, default), low, high))
    limits = {name: (ranges[name][0], ranges[name][-1]) for name in FITTED if name in fitted}
    return limits, Parameters(**start)


def relative_errors(errors: Mapping[str, float], parameters: Parameters) -> dict[str, float]:
    """From those of `QuadraticModel.standard_errors`."""
    return {
        name: error / (2 * parameters.noise**2) if name == "noise" else error
        for name, error in errors.items()
    }


def warn_of_undetermined(
    errors: Mapping[str, float], parameters: Parameters, limits: Limits
) -> None:
    for name, error in relative_errors(errors, parameters).items():
        value, (low, high) = getattr(parameters, name), limits[name]
        if name == "noise" and error > LOOSE / 2:
            most = math.sqrt(value**2 + 2 * errors[name])
            how = f"it may be far less, or as much as {most:.2g}"
        elif not 1.02 * low < value < high / 1.02:
            how = f"the fit has run to its {'lower' if value < 2 * low else 'upper'} limit"
        elif error > LOOSE:
            factor = f"{math.exp(2 * error):.2g}" if error < 2.3 else "100 or more"
            how = f"it may be off by a factor of {factor}"
        else:
            continue
        warn(
            f"The data do not determine the {name}: {how}. The map is for {value:.4g}, and its "
            f"deviation leaves that doubt out. If you know the {name}, give it and do not fit it."
        )
