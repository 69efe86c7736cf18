"""Derivatives of the steady solvers, against dense eigendecompositions and Taylor remainders."""

import numpy as np
import pytest
from dense import Eigen, dense, gathered, random_function, unit_box
from firedrake import (
    COMM_SELF,
    COMM_WORLD,
    Constant,
    DirichletBC,
    Ensemble,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    TestFunction,
    TrialFunction,
    UnitSquareMesh,
    VectorFunctionSpace,
    as_matrix,
    assemble,
    conditional,
    div,
    ds,
    dx,
    exp,
    grad,
    inner,
    sin,
    split,
)
from firedrake.adjoint import continue_annotation, pause_annotation, stop_annotating
from taping import check_first_order, check_second_order, number, pairing, reduced

from fracpar import (
    Checkpoint,
    EllipticOperator,
    FractionalSolver,
    Interrupted,
    PseudoTime,
    Rational,
    ReactionDiffusionSolver,
    add_layers,
    box_mesh,
)
from fracpar.mesh.curved.nodes import cell_nodes, with_nodes
from fracpar.tape import block

pytestmark = pytest.mark.usefixtures("tape")
TIGHT = Rational(tolerance=1e-11)


class Model:
    """Every kind of control, on a square."""

    def __init__(self, mesh=None, degree=1):
        mesh = self.mesh = mesh or unit_box(2, 5)
        V = self.V = FunctionSpace(mesh, "CG", degree)
        x = SpatialCoordinate(mesh)
        self.f, self.k = Function(V).interpolate(1 + x[0]), Function(V).interpolate(1 + x[1])
        self.g = Function(V).interpolate(1 + x[0])
        self.reaction, self.robin = number(mesh, 2), number(mesh, 3)
        self.s, self.shift = number(mesh, 0.3), number(mesh, 1.5)
        self.A = EllipticOperator(
            V, self.k, reaction=self.reaction, robin={2: self.robin}, bcs=DirichletBC(V, self.g, 1)
        )
        self.of_operator = [self.k, self.reaction, self.robin, self.g]


def square_of(u):
    return assemble(u * u * dx)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("s", "c", "method"),
    [
        (0.01, 0, Rational()),
        (0.9, 2, Rational()),
        (1, 0, Rational()),
        (2.4, 0, Rational()),
        (1.5, 300, Rational()),
        (0.4, 0, PseudoTime(tolerance=1e-8)),
    ],
)
@pytest.mark.parametrize("call", ["solve", "apply"])
def test_the_gradient_against_a_dense_eigendecomposition(call, s, c, method):
    """By Daleckii and Krein, g(A) changes by the divided differences of g times δA."""
    m = Model()
    V, k, f, exponent, shift = m.V, m.k, m.f, number(m.mesh, s), number(m.mesh, c)
    bc, weights = DirichletBC(V, 0, "on_boundary"), random_function(V, 3)
    solver = FractionalSolver(EllipticOperator(V, k, bcs=bc), exponent, method, shift=shift)
    functional = reduced(assemble(getattr(solver, call)(f) * weights * dx), f, k, exponent, shift)
    gradients, h = functional.derivative(), random_function(V, 4)

    eigen = Eigen(V, bc, lambda u, v: k * inner(grad(u), grad(v)) * dx)
    lam, modes, free, sign = eigen.values, eigen.vectors, eigen.free, 1 if call == "apply" else -1
    y, b, db = (eigen.load(each)[free] @ modes for each in (weights, f, h))
    g, outer = (lam**s + c) ** sign, sign * (lam**s + c) ** (sign - 1)
    gaps = lam[:, None] - lam
    with np.errstate(invalid="ignore"):
        slopes = outer * s * lam ** (s - 1)
        divided = np.where(abs(gaps) < 1e-7 * lam, slopes, (g[:, None] - g) / gaps)
    dK = dense(h * inner(grad(TrialFunction(V)), grad(TestFunction(V))) * dx)[np.ix_(free, free)]
    exact = [
        y @ (g * db),
        y @ (divided * (modes.T @ dK @ modes)) @ b,
        y @ (outer * lam**s * np.log(lam) * b),
        y @ (outer * b),
    ]
    directions = [h, h, number(m.mesh, 1), number(m.mesh, 1)]
    found = [pairing([a], [b]) for a, b in zip(gradients, directions, strict=True)]
    assert found == pytest.approx(exact, rel=1e-5)
    assert float(functional.tlm(directions)) == pytest.approx(sum(exact), rel=1e-5)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("call", ["solve", "apply"])
def test_taylor_remainders_in_each_control(call):
    m = Model()
    solver = FractionalSolver(m.A, m.s, TIGHT, shift=m.shift)
    J = square_of(getattr(solver, call)(m.f * m.f))
    check_first_order(reduced(J, m.f, m.s, m.shift, *m.of_operator), each=True)


@pytest.mark.parallel([1, 2])
def test_reaction_diffusion_in_each_control():
    m = Model()
    J = square_of(ReactionDiffusionSolver(m.A, m.s, tolerance=1e-11).solve(m.f))
    check_first_order(reduced(J, m.f, m.s, *m.of_operator), each=True)


@pytest.mark.parametrize("has_shift", [False, True])
def test_a_list_of_exponents(has_shift):
    m = Model()
    exponents, shift = [m.s, 0.3, 1 + m.s**2, 2], m.shift if has_shift else 0
    fields = FractionalSolver(m.A, exponents, TIGHT, shift=shift).solve(m.f)
    J = sum((n + 1) * square_of(u) for n, u in enumerate(fields))
    check_first_order(reduced(J, m.f, m.s, m.k, *[m.shift] * has_shift))


@pytest.mark.filterwarnings("ignore:Uniform steps are off")
def test_the_uniform_scheme_has_its_own_derivative():
    """Eight steps are far from λ^-s, so the derivative of that would not do."""
    m = Model()
    J = square_of(FractionalSolver(m.A, m.s, PseudoTime(steps=8, delta=3)).solve(m.f))
    check_first_order(reduced(J, m.s, m.k), step=0.005, each=True)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("equation", ["power", "shifted", "apply", "reaction-diffusion"])
@pytest.mark.slow_on(2)
def test_a_singular_operator(equation):
    m = Model()
    reaction = number(m.mesh, 0)
    A, controls = EllipticOperator(m.V, m.k, reaction=reaction), [m.f, m.k, m.s]
    if equation == "power":
        mean = Function(reaction.function_space()).assign(assemble(m.f * dx))
        u = FractionalSolver(A, m.s, TIGHT).solve(m.f - mean)
    elif equation == "reaction-diffusion":
        u, controls = ReactionDiffusionSolver(A, m.s).solve(m.f), [*controls, reaction]
    else:
        solver, controls = FractionalSolver(A, m.s, TIGHT, shift=m.shift), [*controls, m.shift]
        u = solver.apply(m.f) if equation == "apply" else solver.solve(m.f)
    check_first_order(reduced(square_of(u), *controls))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    "kind", ["jump", "number in a jump", "form", "cofunction", "vector", "mixed", "cells"]
)
def test_kinds_of_source_to_second_order(kind):
    m = Model()
    x, v, control = SpatialCoordinate(m.mesh)[0], TestFunction(m.V), m.f
    if kind == "number in a jump":
        control = m.s
    elif kind == "vector":
        control = Function(VectorFunctionSpace(m.mesh, "CG", 1)).interpolate(grad(m.f * m.k))
    elif kind == "mixed":
        control = Function(m.V * FunctionSpace(m.mesh, "DG", 0)).assign(1.0)
    elif kind == "cells":
        control = Function(FunctionSpace(m.mesh, "DG", 0)).assign(1.0)
    source = {
        "form": lambda: exp(control) * v * dx + control**2 * v * ds,
        "cofunction": lambda: assemble(control**2 * v * dx),
        "vector": lambda: div(control) * control[0],
        "mixed": lambda: split(control)[0] * split(control)[1],
        "cells": lambda: sin(control + x),
    }.get(kind, lambda: conditional(x < 0.33, control**2, 0))()
    functional = reduced(square_of(FractionalSolver(m.A, 0.3, TIGHT).solve(source)), control)
    check_first_order(functional, step=1e-3)
    check_second_order(functional)


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_on(3)
def test_dirichlet_data_that_meet_to_second_order():
    m = Model(degree=2)
    low, x = Function(FunctionSpace(m.mesh, "CG", 1)).assign(1.0), SpatialCoordinate(m.mesh)
    bcs = [DirichletBC(m.V, exp(low) * m.s, (1, 2)), DirichletBC(m.V, m.shift**2 * x[0], 3)]
    u = FractionalSolver(EllipticOperator(m.V, bcs=bcs), 0.3, TIGHT, shift=2).solve(1)
    functional = reduced(square_of(u), low, m.s, m.shift)
    check_first_order(functional, step=0.005, each=True)
    check_second_order(functional)


def test_controls_that_start_at_zero():
    m = Model()
    f, g, c = Function(m.V), number(m.mesh, 0), number(m.mesh, 0)
    A = EllipticOperator(m.V, m.k, bcs=DirichletBC(m.V, g, 1))
    u = FractionalSolver(A, m.s, TIGHT, shift=c).solve(f)
    check_first_order(reduced(square_of(u - m.g), f, g, c, m.k, m.s))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("kind", ["curved layers", "quadrilaterals", "periodic", "own form"])
@pytest.mark.slow_on(2)
def test_kinds_of_mesh_and_operator(kind):
    mesh = box_mesh([3, 3], periodic=["x"] * (kind == "periodic"))
    if kind == "curved layers":
        nodes = cell_nodes(mesh, 2)
        mesh = add_layers(with_nodes(mesh, nodes + 0.3 * nodes[..., ::-1] ** 2), 3, 3)
    elif kind == "quadrilaterals":
        mesh = UnitSquareMesh(3, 3, quadrilateral=True)
    V, s = FunctionSpace(mesh, "CG", 1), number(mesh, 0.2)
    m, bc, u, v = random_function(V), DirichletBC(V, 1, 3), TrialFunction(V), TestFunction(V)
    if kind == "own form":
        A = EllipticOperator.from_form((exp(m) * inner(grad(u), grad(v)) + u * v) * dx, bc)
    else:
        A = EllipticOperator(V, as_matrix([[2 + m * m, s], [s, 1]]), bcs=bc)
    J = square_of(FractionalSolver(A, s, TIGHT, solver_parameters="direct").solve(m))
    check_first_order(reduced(J, m, s), step=2e-4)


def test_fits_and_bounds_follow_the_controls():
    m = Model()
    solver = FractionalSolver(m.A, m.s)
    functional, bounds = reduced(square_of(solver.solve(m.f)), m.k, m.s), solver.report.bounds
    with stop_annotating():
        before, far = gathered(m.k), [Function(m.V).assign(1e4 * m.k), number(m.mesh, 1.7)]
        replayed, gradient = functional(far), functional.derivative()
    assert solver.report.bounds[0] > 1e3 * bounds[0]
    assert (gathered(m.k) == before).all() and float(m.s) == 0.3

    continue_annotation()
    fresh = Model(m.mesh)
    fresh.k.assign(far[0])
    fresh.s.assign(far[1])
    other = reduced(square_of(FractionalSolver(fresh.A, fresh.s).solve(fresh.f)), fresh.k, fresh.s)
    assert replayed == pytest.approx(float(other.functional), rel=1e-9)
    assert pairing(gradient, far) == pytest.approx(pairing(other.derivative(), far), rel=1e-6)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("room", [2**25, 0])
def test_a_loop_that_assigns_between_solves(room, monkeypatch):
    """With no room, all calls but the last are solved again for their derivatives."""
    monkeypatch.setattr(block, "KEPT_NUMBERS", room)
    m = Model()
    t, k, u = Constant(0), Function(m.V), Function(m.V).assign(m.f)
    bc = DirichletBC(m.V, 0, 1)
    solver = FractionalSolver(EllipticOperator(m.V, 1 + k * k, bcs=bc), m.s, TIGHT, shift=4)
    for step in range(3):
        with stop_annotating():
            t.assign(step)
        k.assign(u + m.k)
        bc.set_value(step * m.g)
        u.assign(solver.solve(4 * u + t))
    check_first_order(reduced(square_of(u), m.f, m.k, m.s, m.g))


def test_a_solve_that_continued_from_a_checkpoint(folder):
    m = Model()
    solver, stopping = FractionalSolver(m.A, m.s, TIGHT), Checkpoint(folder)
    with pytest.raises(Interrupted):
        solver.solve(m.f, checkpoint=stopping, monitor=lambda *_: stopping.request_stop())
    J = square_of(solver.solve(m.f, checkpoint=Checkpoint(folder)))
    check_first_order(reduced(J, m.k, m.s))


@pytest.mark.parallel([2, 4])
def test_groups_that_share_the_solves_agree_with_one_rank():
    ensemble, slopes = Ensemble(COMM_WORLD, COMM_WORLD.size // 2), []
    for comm, groups in [(ensemble.comm, ensemble), (COMM_SELF, None)]:
        continue_annotation()
        m = Model(unit_box(2, 5, comm=comm))
        J = square_of(FractionalSolver(m.A, m.s, ensemble=groups).solve(m.f))
        controls = [m.f, m.s, *m.of_operator]
        slopes.append(pairing(reduced(J, *controls).derivative(), controls))
    assert slopes[0] == pytest.approx(slopes[1], rel=1e-7)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("kind", ["mixed", "vector"])
def test_a_coefficient_that_is_a_part_of_another_function(kind, tape):
    V = FunctionSpace(unit_box(1, 8), "CG", 1)
    whole = Function(V * V if kind == "mixed" else VectorFunctionSpace(V.mesh(), "CG", 1, dim=2))
    k = split(whole)[0] if kind == "mixed" else whole.sub(0)
    if kind == "vector":  # Firedrake cannot put a component on the tape
        pause_annotation()
    solver = FractionalSolver(EllipticOperator(V, exp(k), bcs=DirichletBC(V, 0, 1)), 0.5)
    first = assemble(solver.solve(1) * dx)
    if kind == "mixed":
        check_first_order(reduced(first, whole))
    whole.assign(np.log(4))
    assert assemble(solver.solve(1) * dx) == pytest.approx(first / 2, rel=1e-7)
