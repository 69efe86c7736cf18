"""Fractional powers of elliptic operators, to a tolerance.

The names in `__all__` are the public interface; the modules are not. Each name is imported on
first use, because importing Firedrake takes seconds and starts MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

__all__ = [
    "EllipticOperator",
    "FractionalSolver",
    "ReactionDiffusionSolver",
    "FractionalDiffusionSolver",
    "MaternSampler",
    "MaternCovariance",
    "krige",
    "FractionalPC",
    "Rational",
    "PseudoTime",
    "solve_adaptively",
    "Flux",
    "PointValue",
    "Checkpoint",
    "box_mesh",
    "read_mesh",
    "read_field",
    "convert_mesh",
    "refine_uniformly",
    "add_layers",
    "FracparError",
    "InputError",
    "ToleranceError",
    "StorageError",
    "Interrupted",
    "FracparWarning",
]
_HOMES = {
    "EllipticOperator": "operators.elliptic",
    "FractionalSolver": "solvers.fractional",
    "ReactionDiffusionSolver": "solvers.reaction_diffusion",
    "FractionalDiffusionSolver": "solvers.transient.diffusion",
    "MaternSampler": "stochastic.matern",
    "MaternCovariance": "adjoint.covariance",
    "krige": "stochastic.kriging.krige",
    "FractionalPC": "adjoint.preconditioner",
    "Rational": "approx.methods.rational",
    "PseudoTime": "approx.methods.pseudo_time",
    "solve_adaptively": "adapt.solve",
    "Flux": "adapt.goals.flux",
    "PointValue": "adapt.goals.probe",
    "Checkpoint": "restart.checkpoint",
    "box_mesh": "mesh.box",
    "read_mesh": "mesh.reader",
    "read_field": "data.fields.field",
    "convert_mesh": "output.conversion",
    "refine_uniformly": "mesh.uniform.refine",
    "add_layers": "mesh.layers.uniform",
    "FracparError": "errors",
    "InputError": "errors",
    "ToleranceError": "errors",
    "StorageError": "errors",
    "Interrupted": "errors",
    "FracparWarning": "errors",
}

if TYPE_CHECKING:  # editors and type checkers see the real names, and no others
    from fracpar.adapt.goals.flux import Flux
    from fracpar.adapt.goals.probe import PointValue
    from fracpar.adapt.solve import solve_adaptively
    from fracpar.adjoint.covariance import MaternCovariance
    from fracpar.adjoint.preconditioner import FractionalPC
    from fracpar.approx.methods.pseudo_time import PseudoTime
    from fracpar.approx.methods.rational import Rational
    from fracpar.data.fields.field import read_field
    from fracpar.errors import (
        FracparError,
        FracparWarning,
        InputError,
        Interrupted,
        StorageError,
        ToleranceError,
    )
    from fracpar.mesh.box import box_mesh
    from fracpar.mesh.layers.uniform import add_layers
    from fracpar.mesh.reader import read_mesh
    from fracpar.mesh.uniform.refine import refine_uniformly
    from fracpar.operators.elliptic import EllipticOperator
    from fracpar.output.conversion import convert_mesh
    from fracpar.restart.checkpoint import Checkpoint
    from fracpar.solvers.fractional import FractionalSolver
    from fracpar.solvers.reaction_diffusion import ReactionDiffusionSolver
    from fracpar.solvers.transient.diffusion import FractionalDiffusionSolver
    from fracpar.stochastic.kriging.krige import krige
    from fracpar.stochastic.matern import MaternSampler
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'fracpar' has no attribute {name!r}")
        if not _HOMES[name].startswith(("errors", "approx.")):
            import_module("fracpar.stack.loading").load_firedrake()
        return getattr(import_module(f"fracpar.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
