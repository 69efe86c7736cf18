"""The classes of firedrake.adjoint that fracpar extends.

The first import of that package starts a new tape, which would drop the one in use.
"""

from pyadjoint import get_working_tape, set_working_tape

_in_use = get_working_tape()

from firedrake.adjoint.covariance_operator import (  # noqa: E402
    CovarianceOperatorBase,
    NoiseBackendBase,
    WhiteNoiseGenerator,
)

if _in_use is not None:
    set_working_tape(_in_use)

__all__ = ["CovarianceOperatorBase", "NoiseBackendBase", "WhiteNoiseGenerator"]
