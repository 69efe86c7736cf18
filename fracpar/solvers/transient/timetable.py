"""Where steps must land, and where the source needs them short."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

SAME_TIME = 2.0**-42  # relative; a snapshot this near a switch is taken there


def stands_for(stop: float, time: float) -> bool:
    """Whether the snapshot for this time is taken at this stop."""
    return 0 <= time - stop <= SAME_TIME * time < math.inf


@dataclass(frozen=True)
class Survey:
    """What is known of the source's course in time before any step is taken.

    Each of the `switches` is the last time before a jump. Between `edges[i]` and `edges[i + 1]`,
    steps no longer than `limits[i]` see all that the source does.
    """

    switches: list[float]
    edges: np.ndarray
    limits: np.ndarray

    def telling_times(self, most: int) -> list[tuple[float, float]]:
        """Times that crowd where the source is busy, each with the width that it stands for."""
        edges = np.unique(np.concatenate([self.edges, self.switches]))
        chosen = np.unique(np.linspace(0, len(edges) - 2, most).round().astype(int))
        widths = np.diff(edges)[chosen]
        return list(zip((edges[chosen] + widths / np.e).tolist(), widths.tolist(), strict=True))


class Timetable:
    def __init__(self, survey: Survey, times: Sequence[float]) -> None:
        self.survey = survey
        self._switches = set(survey.switches)
        self._stops: list[float] = []
        for time in sorted({*times, *survey.switches} - {0.0}):
            if self._stops and time - self._stops[-1] <= SAME_TIME * time:
                if time in self._switches:
                    self._switches.add(self._stops[-1])
            else:
                self._stops.append(time)

    def next_stop(self, time: float) -> float:
        return self._stops[bisect.bisect_right(self._stops, time)]

    def is_over(self, time: float) -> bool:
        return time >= self._stops[-1]

    def is_switch(self, time: float) -> bool:
        return time in self._switches

    def longest_step(self, time: float, wanted: float) -> float:
        """From this time: it stops short of any stretch whose limit it passes."""
        edges, limits = self.survey.edges, self.survey.limits
        index = max(int(np.searchsorted(edges, time, side="right")) - 1, 0)
        while index < len(limits) and edges[index] < time + wanted:
            wanted = min(wanted, max(limits[index], edges[index] - time))
            index += 1
        return float(wanted)
