"""What has no derivative says so, and what is not taped leaves nothing behind."""

import gc
import weakref

import pytest
from dense import unit_box
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    RestrictedFunctionSpace,
    SpatialCoordinate,
    TestFunction,
    assemble,
    conditional,
    dx,
    interpolate,
    sign,
)
from firedrake.adjoint import AdjFloat, pause_annotation, stop_annotating
from taping import check_first_order, number, reduced

from fracpar import (
    EllipticOperator,
    FractionalDiffusionSolver,
    FractionalSolver,
    InputError,
    MaternSampler,
    PseudoTime,
    ReactionDiffusionSolver,
    add_layers,
    box_mesh,
    refine_uniformly,
    solve_adaptively,
)

pytestmark = pytest.mark.usefixtures("tape")


def line():
    V = FunctionSpace(unit_box(1, 9), "CG", 1)
    return V, EllipticOperator(V, bcs=DirichletBC(V, 0, 1)), number(V.mesh(), 0.5)


def assert_refused(u, control, match, direction=None):
    functional = reduced(u if isinstance(u, AdjFloat) else assemble(u * u * dx), control)
    with pytest.raises(InputError, match=match):
        functional.derivative()
    with pytest.raises(InputError, match=match):
        functional.tlm([control if direction is None else direction])
    return functional


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("maker", [None, refine_uniformly, add_layers])
def test_the_coordinates(maker):
    mesh = unit_box(1, 9)
    move = Function(mesh.coordinates.function_space())
    mesh.coordinates.assign(mesh.coordinates + move)
    V = FunctionSpace(mesh if maker is None else maker(mesh, 1), "CG", 1)
    u = FractionalSolver(EllipticOperator(V, reaction=1), 0.5).solve(1)
    assert_refused(u, move, "mesh's coordinates")


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("place", ["exponent", "source", "goal"])
def test_adaptation(place):
    V, _, control = line()

    def own(mesh, where):
        if where != place:
            return 0.5
        return Function(FunctionSpace(mesh, "R", 0)).assign(value)

    def problem(mesh):
        W = FunctionSpace(mesh, "CG", 2)
        A = EllipticOperator(W, bcs=DirichletBC(W, 0, 1))
        return FractionalSolver(A, own(mesh, "exponent")), own(mesh, "source")

    def goal(u):
        return own(u.function_space().mesh(), "goal") * u * dx

    value, other = assemble(control * dx), Function(V)
    result = solve_adaptively(problem, V.mesh(), goal=goal, tolerance=1e-2)
    J = assemble(result.solution * dx) * assemble((1 + other) * dx)
    functional = assert_refused(result.value, control, "solve_adaptively")
    with pytest.raises(InputError, match="solve_adaptively"):
        functional([number(V.mesh(), 0.6)])
    functional([control])
    assert reduced(J, other).tlm([Function(V).assign(1.0)]) == pytest.approx(J)


@pytest.mark.parametrize("place", ["source", "diffusivity", "dirichlet", "exponent"])
@pytest.mark.parametrize("kind", [AdjFloat, Constant, "jump"])
def test_numbers_constants_and_jumps(place, kind):
    V, _, control = line()
    if kind == "jump":
        x = 0.3 if place == "exponent" else SpatialCoordinate(V.mesh())[0]
        data = conditional(control > x, 0.5, 0.25)
    else:
        data = control = kind(0.5)
    given = {"source": 1, "diffusivity": 1, "dirichlet": 0, "exponent": 0.5} | {place: data}
    A = EllipticOperator(V, given["diffusivity"], bcs=DirichletBC(V, given["dirichlet"], 1))
    with stop_annotating():
        solver = FractionalSolver(A, given["exponent"])
    u = solver.solve(given["source"])
    functional = assert_refused(u, control, "condition" if kind == "jump" else '"R"')
    if kind != "jump":
        assert functional([kind(0.25)]) != pytest.approx(functional([kind(0.5)]))


@pytest.mark.filterwarnings("ignore:With 2 time steps")
@pytest.mark.parametrize(
    ("source", "match"),
    [
        (lambda m, u: m * (1 - assemble(u * dx)), "computes with u"),
        (lambda m, u: m * float(u.dat.data_ro.sum()), "computes with u"),
        (lambda m, u: m * Function(u.function_space()).interpolate(u**2), "computes with u"),
        (lambda m, u: Function(u.function_space()).interpolate(m**2), "computes with a control"),
        (lambda m, u: assemble(m * dx), "computes with a control"),
        (lambda m, u: m * sign(u - 0.5), "condition"),
    ],
)
def test_sources_in_time_that_hide_what_they_depend_on(source, match):
    V, A, m = line()
    u = FractionalDiffusionSolver(A, 0.5).solve(1, 0.01, lambda t, u: source(m, u), steps=2)
    assert_refused(u, m, match)


@pytest.mark.filterwarnings("ignore:With 2 time steps")
def test_a_source_function_that_has_changed_is_not_replayed():
    V, A, m = line()
    sizes = [1.0]
    u = FractionalDiffusionSolver(A, 0.5).solve(1, 0.01, lambda t, u: sizes[0] * m, steps=2)
    sizes[0] = 2.0
    with pytest.raises(InputError, match="another expression"):
        reduced(assemble(u * dx), m)([m])


def test_fields_on_disk_and_samples():
    V, A, m = line()
    snapshots = FractionalDiffusionSolver(A, 0.5).solve_on_disk(m, [0.1, 0.2])
    sampler = MaternSampler(V, smoothness=1.5, range=0.5, variance=m)
    fields = [snapshots[1], sampler.sample(), sampler.samples(1)[0], *sampler.samples_on_disk(1)]
    for J in [assemble(u * dx) for u in fields]:
        with pytest.raises(InputError, match="no derivative"):
            reduced(J, m).derivative()


@pytest.mark.filterwarnings("ignore:Uniform steps are off")
@pytest.mark.parametrize("kind", ["delta", "singular", "cells", "interpolation", "hessian"])
def test_the_other_refusals(kind):
    V, A, m = line()
    wave = Function(V).interpolate(SpatialCoordinate(V.mesh())[0] - 0.5)
    if kind == "delta":
        u = FractionalSolver(EllipticOperator(V, reaction=m), 0.5, PseudoTime(steps=4)).solve(1)
    elif kind == "singular":
        u = FractionalSolver(EllipticOperator(V, reaction=m - 0.5), 0.5).solve(wave)
    elif kind == "cells":
        m = Function(FunctionSpace(V.mesh(), "DG", 0)).assign(1.0)
        u = FractionalSolver(EllipticOperator(V, bcs=DirichletBC(V, 2 * m, 1)), 0.5).solve(1)
    elif kind == "interpolation":
        m = wave
        u = FractionalSolver(A, 0.5).solve(2 * interpolate(m**2, V))
    else:
        functional = reduced(assemble(FractionalSolver(A, m).solve(1) ** 2 * dx), m)
        functional.derivative()
        with pytest.raises(InputError, match="Hessian"):
            functional.hessian([m])
        return
    assert_refused(u, m, kind)


def test_a_number_must_be_the_same_everywhere_and_may_be_assigned_to():
    V, A, s = line()
    pause_annotation()
    for wrong in (Function(V).assign(0.5), SpatialCoordinate(V.mesh())[0], s - 1, (-s) ** 0.5):
        with pytest.raises(InputError, match="exponent"):
            FractionalSolver(A, wrong)
    for make in (FractionalSolver, ReactionDiffusionSolver):
        solver = make(A, s.assign(0.5))
        solver.solve(1)
        s.assign(0.2)
        assert solver.solve(1).dat.data_ro == pytest.approx(make(A, 0.2).solve(1).dat.data_ro)
        s.assign(-1)
        with pytest.raises(InputError, match="above 0"):
            solver.solve(1)


def test_each_call_is_one_block(tape):
    V = FunctionSpace(box_mesh([3, 3], layers=1), "CG", 1)
    x, m = SpatialCoordinate(V.mesh())[0], Function(V)
    A = EllipticOperator(V, 1 + x, robin={2: 1}, bcs=DirichletBC(V, x + 1, 1))
    solver = FractionalSolver(A, 0.5)
    u = FractionalDiffusionSolver(A, 0.5).solve(solver.apply(solver.solve(m + 1)), 1)
    names = ["FractionalSolver.solve", "FractionalSolver.apply", "FractionalDiffusionSolver.solve"]
    assert list(map(str, tape.get_blocks())) == names
    check_first_order(reduced(assemble(u * u * dx), m))


def test_an_untaped_call_keeps_nothing(tape):
    V, A, s = line()
    pause_annotation()
    solver, f = FractionalSolver(A, s), Function(V).assign(1)
    references = [weakref.ref(solver.solve(2 * f)), weakref.ref(solver.apply(2 * f))]
    gc.collect()
    assert [each() for each in references] == [None, None] and not tape.get_blocks()
    assert "_setting" not in vars(solver)


def test_a_sum_of_loads_and_a_restricted_space_get_their_own_messages():
    V = FunctionSpace(unit_box(1, 4), "CG", 1)
    load = TestFunction(V) * dx
    with pytest.raises(InputError, match=r"Give assemble\(\) of that sum"):
        FractionalSolver(EllipticOperator(V, reaction=1), 0.5).solve(assemble(load) + load)
    with pytest.raises(InputError, match="Restricted spaces"):
        EllipticOperator(RestrictedFunctionSpace(V, boundary_set=[1]))
