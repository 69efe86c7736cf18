"""What a run prints, from rank 0 only: a bar on a terminal, plain lines in a log."""

import os
import sys
import time
from pathlib import Path
from typing import Any

BAR_WIDTH = 30
LINES_PER_LOOP = 10


def _is_terminal() -> bool:
    if not sys.stdout.isatty():
        return False
    if "OMPI_COMM_WORLD_RANK" not in os.environ:
        return True
    # Open MPI gives its ranks a pseudo-terminal even when its own output goes to a file.
    try:
        return os.readlink(f"/proc/{os.getppid()}/fd/1").startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        return False


class Console:
    def __init__(self, speaks: bool) -> None:
        self._speaks, self._draws = speaks, speaks and _is_terminal()
        self._bar_is_open = self._has_header = False
        self._warnings: set[str] = set()
        self._started = time.monotonic()

    def say(self, line: str, stream: Any = None) -> None:
        if self._bar_is_open:
            print(flush=True)
            self._bar_is_open = False
        if self._speaks:
            print(line, file=stream, flush=True)

    def warn(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            self.say(f"fracpar: warning: {message}", sys.stderr)

    def step(self, number: int, step: Any) -> None:
        if not self._has_header:
            self.say("step            goal   error estimate   unknowns   vertices  imbalance")
            self._has_header = True
        self.say(
            f"{number:4d} {step.value:15.9g} {step.error_estimate:16.2e} {step.unknowns:10d} "
            f"{step.vertices:10d} {step.imbalance:10.2f}"
        )

    def level(self, done: int, total: int) -> None:
        elapsed = f"{time.monotonic() - self._started:.1f} s"
        if self._draws:
            filled = BAR_WIDTH * done // total
            bar = "#" * filled + "." * (BAR_WIDTH - filled)
            print(f"\r[{bar}] {done}/{total}  {elapsed}\033[K", end="", flush=True)
            self._bar_is_open = True
        elif LINES_PER_LOOP * done // total > LINES_PER_LOOP * (done - 1) // total:
            self.say(f"level {done}/{total}  {elapsed}")

    def report(self, summary: dict[str, Any], folder: Path) -> None:
        """The value, each part of its error, the time and the files."""
        rows = []
        if "goal" in summary:
            goal, name = summary["goal"], summary["case"]["adapt"]["goal"]
            rows.append(("goal", f"{name} = {goal['value']:.9g} +- {goal['error_estimate']:.1e}"))
        fields = summary.get("fields") or ([summary] if summary["integral"] is not None else [])
        for field in fields if len(fields) <= 10 else [fields[0], fields[-1]]:
            labels = [f"{k} {field[k]:g}: " for k in ("exponent", "time", "sample") if k in field]
            text = (
                f"{''.join(labels)}integral {field['integral']:.9g}, L2 norm {field['l2_norm']:.9g}"
            )
            if field["probes"]:
                text += ", probes " + " ".join(f"{value:.9g}" for value in field["probes"][:6])
            rows.append(("u", text))
        if fields:
            parts = {
                "method": "method",
                "solver": "linear solves",
                "source": "quadrature",
                "rounding": "rounding",
            }
            errors = ", ".join(
                f"{name} {summary[f'{key}_error']:.1e}" for key, name in parts.items()
            )
            rows.append(("errors", f"relative: {errors}"))
            unknown = [] if "goal" in summary else ["the mesh's"]
            unknown += ["the time steps'"] if summary["case"]["problem"].get("time_steps") else []
            if unknown:
                rows.append(("", f"not estimated: {' and '.join(unknown)}"))
        rows.append(("work", f"{summary['solves']} solves, {summary['iterations']} iterations"))
        phases = ", ".join(f"{name} {seconds:.1f}" for name, seconds in summary["timings"].items())
        rows.append(("time", f"{time.monotonic() - self._started:.1f} s: {phases}"))
        names = ("summary.json", "solution.h5", "vtk/u.pvd", "checkpoint.h5")
        rows.append(("files", f"{folder}: {', '.join(n for n in names if (folder / n).exists())}"))
        ranks = f"{summary['ranks']} rank{'s' * (summary['ranks'] > 1)}"
        self.say(f"{summary['status'].capitalize()}: {summary['unknowns']} unknowns on {ranks}")
        for name, text in rows:
            self.say(f"  {name:<7}{text}")
