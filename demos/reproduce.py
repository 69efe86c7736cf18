"""Tables 1 to 4 and Figure 1 of Vabishchevich's paper, beside exact values.

    .venv/bin/python demos/reproduce.py [FOLDER] [--quick]

writes tables.md, convergence.png and meshes.png. It takes a few minutes on one rank.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import exact
import numpy as np
from firedrake import DirichletBC, FunctionSpace, SpatialCoordinate, UnitSquareMesh, exp
from firedrake.petsc import PETSc
from matplotlib.figure import Figure

import fracpar
from fracpar.plot.mesh import draw_mesh

# The paper's printed values: (goal, count) by step, or by epsilon.
# fmt: off
TABLE_1 = {
    1e-1: [(0.087608, 81), (0.110432, 97), (0.116155, 140), (0.119766, 222), (0.122702, 384),
           (0.125653, 694), (0.127950, 1235), (0.128835, 2179), (0.129542, 3841),
           (0.129940, 6540), (0.130149, 11040)],
    1e-3: [(0.0056973, 81), (0.0107507, 98), (0.0129506, 132), (0.0155597, 195), (0.0175113, 305),
           (0.0194985, 466), (0.0210232, 754), (0.0221562, 1279), (0.0229284, 2132),
           (0.0234492, 3753), (0.0237487, 6626)],
    1e-5: [(0.00006643, 81), (0.00015584, 95), (0.00023996, 120), (0.00035644, 164),
           (0.00050472, 225), (0.00068154, 349), (0.00090839, 550), (0.00115091, 853),
           (0.00137740, 1242), (0.00161273, 1865), (0.00181249, 2711)],
}
TABLES_2_AND_3 = {
    1: {1e-1: (0.130396, 51868), 1e-2: (0.064867, 72297), 1e-3: (0.024191, 90170),
        1e-4: (0.008061, 67476), 1e-5: (0.002580, 99003)},
    2: {1e-1: (0.130423, 3574), 1e-2: (0.064884, 5137), 1e-3: (0.024184, 6573),
        1e-4: (0.008076, 12775), 1e-5: (0.002574, 18501)},
}
TABLE_4 = {
    1e-1: [(16.0955, 289), (24.3875, 315), (31.1692, 399), (37.0996, 559), (42.0854, 833),
           (45.7594, 1270), (48.6087, 1849), (50.3070, 2753), (51.2621, 4067), (51.9766, 5965),
           (52.2862, 9201)],
    1e-2: [(21.8932, 289), (33.7810, 315), (43.8893, 399), (52.8249, 559), (60.4373, 837),
           (66.2019, 1282), (70.4881, 1885), (73.1491, 2778), (74.6778, 4120), (75.8362, 5968),
           (76.3402, 9235)],
    1e-3: [(22.5773, 289), (34.9016, 315), (45.4226, 399), (54.7328, 559), (62.2786, 834),
           (68.4363, 1264), (73.2101, 1889), (75.9998, 2774), (77.5762, 4125), (78.7648, 6028),
           (79.2942, 9261)],
}
# fmt: on
COLUMNS = "paper | its count | its error | fracpar | unknowns | error | estimate | exact"


def laplacian(mesh: Any, degree: int) -> fracpar.EllipticOperator:
    V = FunctionSpace(mesh, "CG", degree)
    return fracpar.EllipticOperator(V, bcs=DirichletBC(V, 0, "on_boundary"))


def reaction_diffusion(degree: int, epsilon: float, mesh: Any) -> tuple[Any, Any]:
    x, y = SpatialCoordinate(mesh)
    return fracpar.ReactionDiffusionSolver(laplacian(mesh, degree), epsilon), (1 - x) * y**2


def layer_problem(exponent: float, mesh: Any) -> tuple[Any, Any]:
    x, y = SpatialCoordinate(mesh)
    method = fracpar.PseudoTime(steps=100, sigma=0.5, delta=2 * np.pi**2)
    source = (1 - x - exp(-x / exact.MU)) * (y**2 - exp(-(1 - y) / exact.MU))
    return fracpar.FractionalSolver(laplacian(mesh, 2), exponent, method), source


def adapt(problem: Any, **options: Any) -> list[Any]:
    """The steps, whether or not a limit ends them."""
    try:
        mesh = UnitSquareMesh(8, 8, diagonal="right")
        return fracpar.solve_adaptively(problem, mesh, layers=False, **options).steps
    except fracpar.ToleranceError as error:
        return error.result.steps


def row(labels: str, paper: tuple[float, int] | None, step: Any, truth: float) -> str:
    theirs = (
        "| | " if paper is None else f"{paper[0]:.8g} | {paper[1]} | {abs(paper[0] - truth):.1e}"
    )
    ours = f"{step.value:.8g} | {step.unknowns} | {abs(step.value - truth):.1e}"
    return f"| {labels} | {theirs} | {ours} | {step.error_estimate:.1e} | {truth:.8g} |"


def table(title: str, labels: str, rows: list[str]) -> str:
    header = f"| {labels} | {COLUMNS} |"
    return "\n".join(
        [f"### {title}", "", header, "|" + "---|" * (header.count("|") - 1), *rows, ""]
    )


def history_rows(label: float, paper: list[Any], steps: list[Any], truth: float) -> list[str]:
    shown = sorted({0, 5, 10, len(steps) - 1} & set(range(len(steps))))
    return [
        row(f"{label:g} | {k}", paper[k] if k < len(paper) else None, steps[k], truth)
        for k in shown
    ]


def plot_history(axes: Any, label: str, paper: list[Any], steps: list[Any], truth: float) -> None:
    errors = [abs(step.value - truth) for step in steps]
    (line,) = axes.loglog([step.unknowns for step in steps], errors, "o-", ms=3, label=label)
    values, counts = np.array(paper).T
    axes.loglog(counts, abs(values - truth), "x:", color=line.get_color())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("results/reproduction"))
    parser.add_argument("--quick", action="store_true", help="one row each, and few steps")
    arguments = parser.parse_args()
    PETSc.Options()["options_left"] = False  # it takes our flags for misspelt ones of its own
    arguments.folder.mkdir(parents=True, exist_ok=True)
    count, most = (1, 1) if arguments.quick else (None, 30)
    smooth, layer = exact.heat(exact.SMOOTH), exact.heat(exact.LAYER)
    convergence, meshes = (
        Figure((9, 3.8), layout="constrained"),
        Figure((9, 4.9), layout="constrained"),
    )
    left, right = convergence.subplots(1, 2)
    panels, tables = list(meshes.subplots(2, 4).flat), []

    rows = []
    for epsilon, paper in list(TABLE_1.items())[:count]:
        problem, goal = partial(reaction_diffusion, 1, epsilon), fracpar.Flux(gradient=True)
        steps = adapt(problem, goal=goal, tolerance=1e-5, max_steps=min(most, 10))
        truth = exact.reaction_diffusion_flux(smooth, epsilon)
        rows += history_rows(epsilon, paper, steps, truth)
        plot_history(left, f"ε = {epsilon:g}", paper, steps, truth)
    tables.append(table("Table 1: P1, flux from the gradient", "ε | step", rows))

    for degree, papers in TABLES_2_AND_3.items():
        rows = []
        for epsilon, paper in list(papers.items())[:count]:
            problem = partial(reaction_diffusion, degree, epsilon)
            steps = adapt(problem, goal="flux", tolerance=1e-5, max_steps=most)
            truth = exact.reaction_diffusion_flux(smooth, epsilon)
            share = f"{100 * steps[-1].unknowns / paper[1]:.0f} %"
            rows.append(f"{row(f'{epsilon:g}', paper, steps[-1], truth)} {share} |")
        title = f"Table {degree + 1}: P{degree}, η = 1e-5"
        tables.append(
            table(title, "ε", rows).replace("exact |\n", "exact | unknowns / count |\n|---")
        )

    def draw(step: Any, mesh: Any) -> None:
        if panels:
            panels[0].set_title(f"step {8 - len(panels)}: {mesh.cell_set.size} cells", fontsize=10)
            draw_mesh(panels[0], mesh)
            panels.pop(0).set_axis_off()

    rows = []
    for exponent in [1e-1, 1e-2, 1e-3] if count is None else [1e-2]:
        steps = adapt(
            partial(layer_problem, exponent),
            goal="first-step-flux",
            tolerance=0.1,
            max_steps=most,
            on_step=draw if exponent == 1e-2 else None,
        )
        truth = exact.first_step_flux(layer, exact.LAYER_FLUX, exponent, 1e-2)
        rows += history_rows(exponent, TABLE_4[exponent], steps, truth)
        plot_history(right, f"s = {exponent:g}", TABLE_4[exponent], steps, truth)
    tables.append(table("Table 4: P2, flux of the first step, η = 0.1", "s | step", rows))

    for axes, title in ((left, "Table 1"), (right, "Table 4")):
        axes.set(xlabel="unknowns", ylabel="true error of the flux")
        axes.set_title(f"{title}: fracpar (solid) and the paper (dotted)", fontsize=10)
        axes.legend()
    convergence.savefig(arguments.folder / "convergence.png", dpi=100)
    meshes.savefig(arguments.folder / "meshes.png", dpi=100)
    (arguments.folder / "tables.md").write_text("\n".join(tables), encoding="utf-8")
    print("\n".join(tables))


if __name__ == "__main__":
    main()
