"""What a run prints, from rank 0 only: a bar on a terminal, plain lines in a log."""

from __future__ import annotations

import os
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from fracpar.cli.closing import closing_lines

if TYPE_CHECKING:
    from fracpar.adapt.state import Step
    from fracpar.output.summary import Summary
    from fracpar.stochastic.kriging.result import Fit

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
        self.warnings: list[str] = []
        self._started = time.monotonic()

    def say(self, line: str, stream: TextIO | None = None) -> None:
        if self._bar_is_open:
            print(flush=True)
            self._bar_is_open = False
        if self._speaks:
            try:
                print(line, file=stream, flush=True)
            except BrokenPipeError:  # as into `head`: the work goes on unheard
                with open(os.devnull, "w") as nowhere:
                    os.dup2(nowhere.fileno(), (stream or sys.stdout).fileno())

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self.say(f"fracpar: warning: {message}", sys.stderr)

    def step(self, number: int, step: Step) -> None:
        if not self._has_header:
            heads = "step            goal   error estimate   unknowns   vertices  imbalance"
            self.say(f"{heads}  degree  layers")
            self._has_header = True
        self.say(
            f"{number:4d} {step.value:15.9g} {step.error_estimate:16.2e} {step.unknowns:10d} "
            f"{step.vertices:10d} {step.imbalance:10.2f} {step.degree:7d} {step.layers:7d}"
        )

    def fit_step(self, fit: Fit) -> None:
        numbers = {name: value for name, value in vars(fit).items() if value is not None}
        if not self._has_header:
            self.say("".join(f"{name.replace('_', ' '):>15}" for name in [*numbers, "seconds"]))
            self._has_header = True
        *parameters, likelihood = numbers.values()
        row = "".join(f"{value:15.6g}" for value in parameters)
        self.say(f"{row}{likelihood:15.2f}{time.monotonic() - self._started:15.1f}")

    def level(self, done: int, total: int, stride: int = 1) -> None:
        elapsed = f"{time.monotonic() - self._started:.1f} s"
        if self._draws:
            filled = BAR_WIDTH * done // total
            bar = "#" * filled + "." * (BAR_WIDTH - filled)
            print(f"\r[{bar}] {done}/{total}  {elapsed}\033[K", end="", flush=True)
            self._bar_is_open = True
        elif LINES_PER_LOOP * done // total > LINES_PER_LOOP * (done - stride) // total:
            self.say(f"level {done}/{total}  {elapsed}")

    def report(self, summary: Summary, folder: Path) -> None:
        for line in closing_lines(summary, folder, time.monotonic() - self._started):
            self.say(line)
