"""Users' data as UFL expressions on one mesh, checked before anything is solved."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np
import ufl
from firedrake import Cofunction, Constant, Function, FunctionSpace, TensorFunctionSpace, op2
from firedrake.mesh import MeshGeometry
from mpi4py import MPI
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from fracpar.errors import InputError
from fracpar.fem.spaces import broken_family, cell_space
from fracpar.mesh.coordinates import is_periodic
from fracpar.mesh.tags import region_tags
from fracpar.tape.inputs import as_constant

Scalar: TypeAlias = float | Expr  # a Constant and a Function are expressions too
Piece: TypeAlias = Scalar | Sequence[Sequence[Scalar]] | np.ndarray  # or a matrix of them
Data: TypeAlias = Piece | Mapping[int, Piece]  # or one for each region
Source: TypeAlias = Data | ufl.Form | Cofunction
BoundaryParts = tuple[int, ...] | str  # tags, or "on_boundary"


def checked_parts(mesh: MeshGeometry, parts: object, name: str) -> BoundaryParts:
    """Tags that facets of the mesh have, or "on_boundary"."""
    tags = tuple(parts) if isinstance(parts, Iterable) and not isinstance(parts, str) else (parts,)
    if "on_boundary" in tags:
        return "on_boundary"
    known = sorted(map(int, mesh.exterior_facets.unique_markers))
    for tag in tags:
        if not isinstance(tag, Integral) or tag not in known:
            joined = " Periodic sides are joined, and so are no boundary." * is_periodic(mesh)
            raise InputError(
                f"{name}: the mesh has no boundary part {tag!r}; it has {known}.{joined}"
            )
    return tuple(int(tag) for tag in tags)


def _by_region(mesh: MeshGeometry, values: Mapping[int, Piece], name: str) -> Expr:
    known = region_tags(mesh)
    for tag in values:
        if tag not in known:
            raise InputError(f"{name}: the mesh has no region {tag!r}; it has {known}.")
    number = Function(cell_space(mesh), name="region")
    numbers = number.dat.data_with_halos
    for index, tag in enumerate(values, start=1):
        cells = mesh.cell_subset(int(tag)).indices
        if mesh.comm.allreduce(bool(numbers[cells].any()), MPI.LOR):
            raise InputError(f"{name}: region {tag} overlaps another that is listed. Keep one.")
        numbers[cells] = index
    if mesh.comm.allreduce(bool((numbers == 0).any()), MPI.LOR):
        missing = [tag for tag in known if tag not in values]
        where = f"regions {missing}" if missing else "cells that are in no region"
        raise InputError(f"{name} has no value in {where}. Give it one in every region.")
    pieces = [as_expression(mesh, value, name) for value in values.values()]
    if any(piece.ufl_shape for piece in pieces):
        identity = ufl.Identity(mesh.geometric_dimension)
        pieces = [piece if piece.ufl_shape else piece * identity for piece in pieces]
    expression = pieces[0]
    for index, piece in enumerate(pieces[1:], start=2):
        expression = ufl.conditional(number > index - 0.5, piece, expression)
    return expression


def as_expression(mesh: MeshGeometry, data: Data, name: str) -> Expr:
    """A scalar or square-matrix expression on this mesh."""
    if isinstance(data, Mapping):
        return _by_region(mesh, data, name)
    if isinstance(data, ufl.FormSum):
        raise InputError(
            f"{name} is a sum of Cofunctions or of those and forms. Give assemble() of that sum."
        )
    if isinstance(data, Real):
        return as_constant(data)  # not a literal: one compiled kernel serves every value
    try:
        if isinstance(data, list | tuple | np.ndarray):
            expression = ufl.as_tensor([list(row) for row in data])
        else:
            expression = ufl.as_ufl(data)
        shape = expression.ufl_shape
    except (ValueError, TypeError, AttributeError):
        raise InputError(
            f"{name} must be a number, Constant, UFL expression or Function, "
            f"not {type(data).__name__}."
        ) from None
    if shape not in ((), (mesh.geometric_dimension,) * 2):
        raise InputError(f"{name} has shape {shape}, on a mesh in {mesh.geometric_dimension}D.")
    if any(domain is not mesh for domain in ufl.domain.extract_domains(expression)):
        raise InputError(f"{name} is defined on another mesh. Build it on the operator's mesh.")
    if isinstance(expression, ufl.classes.Zero):
        return Constant(np.zeros(shape))
    return expression


def as_scalar(mesh: MeshGeometry, data: Data, name: str) -> Expr:
    expression = as_expression(mesh, data, name)
    if expression.ufl_shape:
        raise InputError(f"{name} must be a scalar, not a matrix.")
    return expression


def samples(mesh: MeshGeometry, expression: Expr) -> np.ndarray:
    """Values at the vertices of this rank's cells, and for a scalar between them too."""
    if isinstance(expression, Constant):
        return expression.values().reshape(1, *expression.ufl_shape)
    space = TensorFunctionSpace if expression.ufl_shape else FunctionSpace
    degree = 1 if expression.ufl_shape else 2
    values = Function(space(mesh, broken_family(mesh), degree, variant="equispaced"))
    return values.interpolate(expression).dat.data_ro


def check_sign(mesh: MeshGeometry, values: np.ndarray, name: str, strict: bool) -> None:
    """Refuse values that are not finite, or not positive; zero passes unless `strict`."""
    if mesh.comm.allreduce(not np.isfinite(values).all(), MPI.LOR):
        raise InputError(f"{name} is not finite everywhere on the mesh. Check its expression.")
    must_be = "positive" if strict else "at least 0"
    if values.ndim == 3:
        skew = np.abs(values - values.transpose(0, 2, 1)).max(axis=(1, 2), initial=0)
        size = np.abs(values).max(axis=(1, 2), initial=0)
        if mesh.comm.allreduce(bool((skew > 1e-12 * size).any()), MPI.LOR):
            raise InputError(f"{name} must be a symmetric matrix.")
        values, must_be = np.linalg.eigvalsh(values), "positive definite"
    least = mesh.comm.allreduce(float(values.min(initial=np.inf)), MPI.MIN)
    if least < 0 or (strict and least == 0):
        raise InputError(f"{name} must be {must_be} everywhere, but it reaches {least:.3g}.")


def changeable_data(form: ufl.Form) -> list[op2.Dat | op2.Global]:
    """The storage of everything in a form that a user can assign to later."""
    nodes = {n for part in form.integrals() for n in unique_pre_traversal(part.integrand())}
    data = [part for node in nodes if isinstance(node, Constant | Function) for part in node.dat]
    return [*data, form.ufl_domain().coordinates.dat]
