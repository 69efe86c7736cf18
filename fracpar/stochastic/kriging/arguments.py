"""Checks of what a kriging is given, for the library and for case files alike."""

from dataclasses import replace

import numpy as np
from firedrake import Constant
from mpi4py.MPI import Intracomm
from numpy.typing import ArrayLike

from fracpar.errors import InputError
from fracpar.operators.coefficients import Data
from fracpar.stochastic.kriging.kriging import Kriging
from fracpar.stochastic.kriging.observations import Points
from fracpar.stochastic.kriging.parameters import Model
from fracpar.stochastic.kriging.scoring import FITTED
from fracpar.stochastic.kriging.stages import is_plain
from fracpar.validation.numbers import checked_count, checked_number


def checked_kriging(
    points: Points,
    values: np.ndarray,
    noise: ArrayLike | None,
    targets: Points,
    model: Model,
    smoothness: float | None,
    fitted: list[str],
    comm: Intracomm,
) -> Kriging:
    """The model's `varying_range` and `varying_variance` may still be numbers, or missing."""
    if not len(values):
        raise InputError("There is no observation that has all its numbers.")
    if unknown := [name for name in fitted if name not in FITTED]:
        raise InputError(f"fit cannot find {unknown[0]!r}. Choose from {sorted(FITTED)}.")
    variance = (
        1.0
        if model.varying_variance is None and "variance" not in fitted
        else model.varying_variance
    )
    raw = {
        "range": model.varying_range,
        "variance": variance,
        "smoothness": smoothness,
        "noise": noise,
    }
    varying = {name for name in ("range", "variance") if _varies(raw[name])}
    deviations = noise if isinstance(noise, np.ndarray) and noise.ndim else None
    if deviations is not None:
        varying.add("noise")
        if (deviations < 0).any():
            raise InputError(f"{points.name(int(deviations.argmin()))}: the noise is negative.")
    if held := (varying | ({"smoothness"} if "range" in varying else set())) & set(fitted):
        cause = min(held) if min(held) in varying else "range"
        raise InputError(
            f"The {min(held)} cannot be fitted, as the {cause} is not one number. Make it one, or "
            f"take {min(held)} out of fit."
        )
    given: dict[str, float | None] = {}
    for name, value in raw.items():
        if value is None and name not in fitted:
            raise InputError(f"{name} is missing. Give it, or name it in fit.")
        is_number = value is not None and name not in varying
        number = checked_number(name, value, strict=name != "noise") if is_number else None
        given[name] = 1.0 if name in varying else number
    model = replace(
        model,
        mean=None if model.mean is None else checked_number("mean", model.mean, -np.inf),
        varying_range=model.varying_range if "range" in varying else None,
        varying_variance=variance if "variance" in varying else None,
        diffusivity=_plain(model.diffusivity),
        # A mesh that is built to suit gives that variance already.
        uniform_variance=model.uniform_variance if model.space is not None else False,
        refine=min(checked_count("refine", model.refine, least=0), 60),
    )
    _check_domain(model, points.coordinates.shape[1])
    return Kriging(points, values, deviations, targets, model, given, set(fitted), comm)


def _plain(data: Data) -> Data:
    return data.values().reshape(data.ufl_shape).tolist() if isinstance(data, Constant) else data


def _varies(data: object) -> bool:
    return not (data is None or isinstance(data, str | bool | Constant) or is_plain(data))


def _check_domain(model: Model, dimension: int) -> None:
    if model.space is not None:
        if (wanted := model.space.mesh().geometric_dimension) != dimension:
            raise InputError(f"The points have {dimension} coordinates, and the mesh {wanted}.")
        if model.refine:
            raise InputError("refine is for a mesh that is built to suit. Refine yours beforehand.")
        return
    needs = {
        "a range that varies": model.varying_range is not None,
        "a variance that varies": model.varying_variance is not None,
        "a diffusivity that varies": not is_plain(model.diffusivity),
        "a boundary condition": bool(model.bcs or model.robin),
    }
    if given := [what for what, is_given in needs.items() if is_given]:
        raise InputError(f"With {given[0]}, give a mesh of your own.")
