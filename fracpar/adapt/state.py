"""The restart state of an adaptation: all but its meshes."""

import math
from dataclasses import dataclass, field
from typing import Self

from fracpar.adapt.saturation import Comparison
from fracpar.restart.state import Notes


@dataclass(frozen=True)
class Step:
    """One mesh of an adaptation.

    Attributes:
        value: The goal on this mesh, at the solution's own degree; of a list, the first exponent's.
        error_estimate: The estimated error of that value; of a list, the largest.
        unknowns: The dimension of the space.
        vertices: The number of the mesh's vertices.
        imbalance: The largest number of cells on a rank, over the mean.
        degree: The degree of the space.
        layers: The most layers that the adaptation has cut at any point of the boundary.
    """

    value: float
    error_estimate: float
    unknowns: int
    vertices: int
    imbalance: float
    degree: int
    layers: int

    def as_json(self) -> dict[str, float]:
        """As checkpoints and summaries store it."""
        return {name: getattr(self, name) for name in (*_STEP_NAMES, "degree", "layers")}

    @classmethod
    def from_json(cls, stored: Notes, degree: int) -> Self:
        """Format 1 has no layers, and one degree throughout."""
        values = [*(stored[name] for name in _STEP_NAMES), stored.get("degree", degree)]
        return cls(*values, stored.get("layers", 0))  # type: ignore[call-arg]


_STEP_NAMES = ("value", "error_estimate", "unknowns", "vertices", "imbalance")


@dataclass(frozen=True)
class Track:
    """The goal of one exponent."""

    history: tuple[Comparison, ...] = ()  # one for each step
    value: float = math.nan  # on the last mesh
    best: float = math.nan  # one degree higher
    size: float = math.nan  # if nothing in it cancelled

    @classmethod
    def from_notes(cls, notes: Notes, value: float) -> Self:
        history = tuple(Comparison(*pair) for pair in notes["witnesses"])
        return cls(history, notes.get("value", value), notes["best"], notes["size"])

    def as_notes(self) -> Notes:
        pairs = [list(each if each.drift else each[:2]) for each in self.history]
        return {"witnesses": pairs, "value": self.value, "best": self.best, "size": self.size}


@dataclass
class AdaptationState:
    tracks: list[Track]
    degree: int  # of the current mesh
    layer_ratio: float | None  # None where the cells stay isotropic
    geometry_error: float | None = None  # None until it is estimated
    covers_geometry: bool = False  # that error is a part of each step's
    steps: list[Step] = field(default_factory=list)
    accuracy: float = 1e-8  # relative, of the estimate's rational approximant
    is_estimated: bool = False  # the last step is the current mesh's
    cells_too_small: bool = False
    next_unknowns: int = 0
    is_outdated: bool = False  # the last estimate is release 0.1's, which could be far too low

    @property
    def error(self) -> float:
        """The last step's estimate."""
        return self.steps[-1].error_estimate

    @property
    def covered_geometry_error(self) -> float:
        return (self.geometry_error or 0.0) if self.covers_geometry else 0.0

    @classmethod
    def from_notes(cls, notes: Notes, degree: int) -> Self:
        """`degree` is the first mesh's."""
        steps = [Step.from_json(step, degree) for step in notes["steps"]]
        value = steps[-1].value if steps else math.nan
        return cls(
            [Track.from_notes(each, value) for each in (notes, *notes.get("others", []))],
            notes.get("degree", degree),
            notes.get("layer_ratio"),
            notes.get("geometry_error"),
            notes.get("covers_geometry", False),
            steps,
            notes["accuracy"],
            notes["estimated"],
            notes.get("too_small", False),
            notes.get("next_unknowns", 0),
            notes.get("outdated", True),
        )

    def as_notes(self) -> Notes:
        return self.tracks[0].as_notes() | {
            "others": [track.as_notes() for track in self.tracks[1:]],
            "degree": self.degree,
            "layer_ratio": self.layer_ratio,
            "geometry_error": self.geometry_error,
            "covers_geometry": self.covers_geometry,
            "steps": [step.as_json() for step in self.steps],
            "accuracy": self.accuracy,
            "estimated": self.is_estimated,
            "too_small": self.cells_too_small,
            "next_unknowns": self.next_unknowns,
            "outdated": self.is_outdated,
        }
