"""The [adapt] table."""

from dataclasses import dataclass

from fracpar.adapt.goals import goal_names
from fracpar.case.descriptor import ProblemSettings
from fracpar.case.table import Settings, Table
from fracpar.case.tables.boundary import read_parts
from fracpar.case.tables.method import MethodSettings
from fracpar.case.tables.output import OutputSettings
from fracpar.case.values import Tag, Value
from fracpar.validation.spelling import quote


@dataclass(frozen=True)
class AdaptSettings(Settings):
    """`boundary` is None for the whole boundary."""

    goal: str
    tolerance: float
    max_steps: int = 30
    max_unknowns: int = 2_000_000
    boundary: tuple[Tag, ...] | None = None
    flux: str = "variational"
    layers: bool = True

    def in_force(self) -> dict[str, object]:
        settings = super().in_force()
        if not _is_flux(self.goal):
            del settings["flux"]
        return settings


def _is_flux(goal: str) -> bool:
    return goal.endswith("flux")


def read_adapt(
    table: Table, problem: ProblemSettings, method: MethodSettings, output: OutputSettings
) -> AdaptSettings:
    default = problem.default_goal
    if default is None:
        Value(None, "adapt", table.context).fail(
            f"the mesh cannot be adapted for {quote(problem.equation)}. Remove [adapt]."
        )
    has_steps = "steps" in method.options
    implied = "first-step-flux" if has_steps else default
    goal = table.get("goal", lambda value: value.choice(goal_names()), implied)
    if goal == "first-step-flux" and not (has_steps and problem.has_first_step):
        table.fail(
            "goal",
            '"first-step-flux" needs the method "pseudo-time" with steps, and an exponent '
            f"below 1. Set goal = {quote(default)}, or change those.",
        )
    if goal == "probe" and not output.probes:
        table.fail("goal", '"probe" is u at the first of output.probes. Add a point there.')
    if not _is_flux(goal):
        table.forbid(
            ["boundary", "flux"], f"this applies to flux goals, not to {quote(goal)}. Remove it."
        )
    boundary = table.get("boundary", read_parts, None)
    if boundary == ():
        table["boundary"].refuse("the parts that the flux goes through, or remove the key")
    return AdaptSettings(
        goal=goal,
        tolerance=table.require("tolerance", "1e-4").positive(),
        max_steps=table.get("max_steps", lambda v: v.integer(0), AdaptSettings.max_steps),
        max_unknowns=table.get(
            "max_unknowns", lambda v: v.integer(1, 2**63 - 1), AdaptSettings.max_unknowns
        ),
        boundary=None if boundary == ("all",) else boundary,
        flux=table.get("flux", lambda v: v.choice(("variational", "gradient")), AdaptSettings.flux),
        layers=table.get("layers", Value.boolean, AdaptSettings.layers),
    )
