"""fracpar's white noise behind the interface of Firedrake's generators."""

import itertools
from functools import cached_property

import numpy as np
from firedrake import Cofunction, Function, RandomGenerator
from firedrake.functionspaceimpl import WithGeometry

from fracpar.adjoint.bases import NoiseBackendBase, WhiteNoiseGenerator
from fracpar.stochastic.noise import WhiteNoise


class SeededNoise(NoiseBackendBase):
    """Its draws are those of a seed's samples in turn, and so the same on any number of ranks."""

    def __init__(self, space: WithGeometry, seed: int) -> None:
        super().__init__(space, seed=seed)
        self._seed, self._indices = seed, itertools.count()

    @cached_property
    def _unit(self) -> WhiteNoise:
        return WhiteNoise(self.function_space, np.ones(1))

    def next_normals(self, noise: WhiteNoise) -> np.ndarray:
        return noise.normals(self._seed, next(self._indices))

    def sample(
        self,
        *,
        rng: RandomGenerator | None = None,
        tensor: Function | Cofunction | None = None,
        apply_riesz: bool = False,
    ) -> Function | Cofunction:
        normals = self.next_normals(self._unit) if rng is None else _normals(self, rng)
        result = Cofunction(self.function_space.dual())
        result.dat.data_wo[:] = self._unit.load(normals)
        if apply_riesz:
            result = result.riesz_representation(self.riesz_map)
        return result if tensor is None else tensor.assign(result)


def noise_load(generator: WhiteNoiseGenerator, noise: WhiteNoise, is_uniform: bool) -> np.ndarray:
    """The generator's next draw, with the amplitudes of `noise`, which are all 1 if uniform."""
    if isinstance(backend := getattr(generator, "backend", None), SeededNoise):
        return noise.load(backend.next_normals(noise))
    if is_uniform:
        return generator.sample().dat.data_ro
    # Amplitudes that differ from cell to cell cannot be put on a load that is assembled.
    return noise.load(_normals(generator.backend, generator.rng))


def _normals(backend: NoiseBackendBase, rng: RandomGenerator) -> np.ndarray:
    """[cell, node] from one of Firedrake's random generators."""
    broken = backend.broken_space
    return rng.standard_normal(broken).dat.data_ro[broken.cell_node_map().values]
