"""The restart state of a kriging: how far its fit has come."""

from dataclasses import asdict, dataclass, field
from typing import Self

from fracpar.restart.state import Notes
from fracpar.stochastic.kriging.meshing import MeshPlan
from fracpar.stochastic.kriging.parameters import Parameters


@dataclass
class FitState:
    """A *stage* is a mesh and a prior, set up for the parameters `anchor`.

    `phase` is "rough" on a coarse mesh, "fine" on the full one, and at last "done" or "failed".
    """

    parameters: Parameters
    anchor: Parameters
    phase: str
    plan: MeshPlan | None = None
    radius: float = 1.0
    iterations: int = 0
    stages: int = 0
    errors: dict[str, float] = field(default_factory=dict)

    @classmethod
    def from_notes(cls, notes: Notes) -> Self:
        def parameters(stored: Notes) -> Parameters:
            return Parameters(
                *(stored[key] for key in ("range", "variance", "smoothness", "noise"))
            )

        plan = notes["plan"] and MeshPlan(
            *(notes["plan"][k] for k in ("range", "smoothness", "noise", "finest", "scale"))
        )
        rest = (notes[key] for key in ("radius", "iterations", "stages", "errors"))
        return cls(
            parameters(notes["parameters"]),
            parameters(notes["anchor"]),
            notes["phase"],
            plan,
            *rest,
        )

    def notes(self) -> Notes:
        notes = asdict(self)
        if self.plan is not None:
            del notes["plan"]["has_dips"]
        return notes
