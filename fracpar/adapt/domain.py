"""The domain that a mesh stands for."""

from dataclasses import dataclass

from firedrake.mesh import MeshGeometry


@dataclass(frozen=True)
class Domain:
    mesh: MeshGeometry
    error: float
    is_covered: bool


def fitted_domain(
    pose: object, first: object, goal: object, mesh: MeshGeometry, tolerance: float
) -> Domain:
    return Domain(mesh, 0.0, False)


def warn_of_geometry(state: object, tolerance: float) -> None:
    pass
