"""The library's call for kriging, with NumPy arrays."""

import zlib
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from firedrake import COMM_WORLD
from firedrake.functionspaceimpl import WithGeometry
from mpi4py.MPI import Intracomm
from numpy.typing import ArrayLike

from fracpar.errors import InputError, ToleranceError, warn
from fracpar.fem.spaces import check_space
from fracpar.operators.coefficients import Data
from fracpar.operators.elliptic import Conditions, RobinData
from fracpar.restart.checkpoint import Checkpoint
from fracpar.restart.progress import Monitor
from fracpar.stochastic.field import NO_DERIVATIVE
from fracpar.stochastic.kriging.arguments import checked_kriging
from fracpar.stochastic.kriging.observations import Points
from fracpar.stochastic.kriging.parameters import Model
from fracpar.stochastic.kriging.result import ConditionalSamples, Fit, KrigingResult
from fracpar.tape.barrier import bar
from fracpar.validation.numbers import checked_count


def krige(
    points: ArrayLike,
    values: ArrayLike,
    *,
    smoothness: float | None = None,
    range: Data | None = None,
    variance: Data | None = None,
    noise: ArrayLike | None = None,
    mean: float | None = None,
    fit: str | Iterable[str] = (),
    targets: ArrayLike | None = None,
    samples: int = 0,
    seed: int = 0,
    space: WithGeometry | None = None,
    refine: int = 0,
    uniform_variance: bool = False,
    diffusivity: Data = 1.0,
    bcs: Conditions = None,
    robin: RobinData = None,
    comm: Intracomm | None = None,
    checkpoint: Checkpoint | None = None,
    on_step: Callable[[Fit], None] | None = None,
    monitor: Monitor | None = None,
) -> KrigingResult:
    """Condition a Matérn field on noisy point values, and fit its parameters if asked.

    All ranks give the same arrays. An observation with a NaN is skipped, with a warning that
    counts them; a target with one gets NaN.

    Args:
        points: [observation, axis], in 1D to 3D. Places may repeat.
        values: One for each point.
        smoothness: As for ``MaternSampler``, and so are the next two, but at most 10. A parameter
            that is fitted starts from this value, or without one from the data's scales.
        range: A number, or with a ``space`` any data.
        variance: Likewise; by default 1.
        noise: The standard deviation of a measurement's error, or one for each point.
        mean: The field's mean. Without it, an unknown constant is estimated, and its uncertainty
            is a part of the deviation.
        fit: Those of ``"range"``, ``"variance"``, ``"noise"`` and ``"smoothness"`` to find by
            maximum likelihood.
        targets: [target, axis]: where to predict.
        samples: How many conditional fields the result offers.
        seed: Of those.
        space: ``FunctionSpace(mesh, "CG", degree)``, for a field that follows this domain. Without
            it a mesh is built that suits the points and the range, with a margin.
        refine: How often to halve the cells of that mesh.
        uniform_variance: As for ``MaternSampler``, and so are the next three. Without a ``space``,
            only ``diffusivity`` applies, as a number or a matrix of numbers.
        diffusivity: k.
        bcs: Where the field equals its mean.
        robin: Robin coefficients.
        comm: The ranks that share a mesh that is built; by default ``COMM_WORLD``.
        checkpoint: Where to keep the state of the fit, and to continue from.
        on_step: Called with the parameters and their log likelihood at each step of the fit.
        monitor: Called as ``monitor(done, total, None)`` while the deviation is found.

    Returns:
        The posterior's mean, deviation and samples, the predictions and the parameters.

    Raises:
        InputError: If an argument is not as described, a point is outside the mesh, or the
            checkpoint is another problem's.
        ToleranceError: If the fit does not settle, or rounding spoils the conditioning.
        Interrupted: If the checkpoint was asked to stop.
        StorageError: If the checkpoint cannot be written.
    """
    if space is not None:
        check_space(space)
    comm = space.comm if space is not None else COMM_WORLD if comm is None else comm
    places, measured = _coordinates("points", points, None), _numbers("values", values)
    is_column = noise is not None and np.ndim(noise) > 0
    deviations = _numbers("noise", noise) if is_column else np.zeros(len(places))
    if not measured.shape == deviations.shape == (len(places),):
        raise InputError(
            f"values{' and noise' * is_column} must have one entry for each of the {len(places)} "
            "points, which are the rows of their array."
        )
    wanted = _coordinates("targets", [] if targets is None else targets, places.shape[1])
    checksums = tuple(zlib.crc32(each.tobytes()) for each in (places, measured, deviations, wanted))
    if len(set(comm.allgather(checksums))) > 1:
        raise InputError("All ranks must give the same points, values, noise and targets.")
    used = np.flatnonzero(~np.isnan(np.column_stack([places, measured, deviations])).any(axis=1))
    if 0 < len(used) < len(places):
        warn(
            f"{len(places) - len(used)} of {len(places)} observations have a NaN, and are skipped."
        )
    known = np.flatnonzero(~np.isnan(wanted).any(axis=1))
    kriging = checked_kriging(
        Points(places[used], lambda index: f"points[{used[index]}]"),
        measured[used],
        deviations[used] if is_column else noise,
        Points(wanted[known], lambda index: f"targets[{known[index]}]"),
        Model(
            space, mean, range, variance, diffusivity, bcs, robin, uniform_variance, seed, refine
        ),
        smoothness,
        [fit] if isinstance(fit, str) else list(fit),
        comm,
    )

    def completed(result: KrigingResult) -> KrigingResult:
        both = np.full((2, len(wanted)), np.nan)
        both[:, known] = result.target_mean, result.target_std
        mesh, inputs = result.mean.function_space().mesh(), kriging.inputs
        bar([result.mean, result.std], mesh, inputs, NO_DERIVATIVE)
        if isinstance(result.samples, ConditionalSamples):
            result.samples.on_read = lambda sample: bar([sample], mesh, inputs, NO_DERIVATIVE)
        return replace(result, target_mean=both[0], target_std=both[1])

    try:
        return completed(
            kriging.run(checked_count("samples", samples, 0), checkpoint, on_step, monitor)
        )
    except ToleranceError as error:
        is_ours = isinstance(error.result, KrigingResult)
        raise ToleranceError(str(error), completed(error.result) if is_ours else None) from None


def _numbers(name: str, given: object) -> np.ndarray:
    try:
        numbers: np.ndarray = np.ma.filled(np.ma.array(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None
    if np.isinf(numbers).any():
        raise InputError(f"{name} has an infinite entry. Mend it, or make it NaN to skip it.")
    return np.asarray(numbers)


def _coordinates(name: str, given: object, dimension: int | None) -> np.ndarray:
    places = _numbers(name, given)
    if places.ndim == 1 and (dimension in (None, 1) or not len(places)):
        places = places.reshape(-1, dimension or 1)
    if places.ndim != 2 or places.shape[1] not in ((dimension,) if dimension else (1, 2, 3)):
        raise InputError(
            f"{name} must have a row for each point, with {dimension or '1, 2 or 3'} coordinates. "
            f"Its shape is {places.shape}."
        )
    return places
