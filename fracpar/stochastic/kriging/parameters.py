"""The numbers that a fit may change, and the rest of the field's description."""

import math
from dataclasses import dataclass

from firedrake.functionspaceimpl import WithGeometry

from fracpar.operators.coefficients import Data
from fracpar.operators.elliptic import Conditions, RobinData

LEAST_ERROR = 1e-9  # an observation's variance, over the field's: below it rounding takes over


@dataclass(frozen=True)
class Parameters:
    """A range or variance that varies in space is the `Model`'s, and is 1 here."""

    range: float
    variance: float
    smoothness: float
    noise: float

    @property
    def kappa(self) -> float:
        return math.sqrt(8 * self.smoothness) / self.range


@dataclass(frozen=True)
class Model:
    """Without a `space`, the mesh is built to suit. Without a `mean`, it is unknown."""

    space: WithGeometry | None = None
    mean: float | None = None
    varying_range: Data | None = None
    varying_variance: Data | None = None
    diffusivity: Data = 1.0
    bcs: Conditions = None
    robin: RobinData = None
    uniform_variance: bool = False
    seed: int = 0
    refine: int = 0  # halvings of the cells of a mesh that is built to suit
