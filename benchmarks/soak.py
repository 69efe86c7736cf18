"""Kill runs with SIGKILL at seeded random moments, and check that each ends with the right answer.

    .venv/bin/python benchmarks/soak.py [--kills 50] [--seed 0]

Half of the kills wait for a file to be in the middle of being written. Every restart draws its
number of ranks anew.
"""

import argparse
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

CASE = """
[mesh]
box = [4, 4]
degree = 2
[problem]
exponent = 0.4
source = "1 + x"
[method]
name = "{method}"
tolerance = 1e-6
[adapt]
goal = "integral"
tolerance = 5e-4
[checkpoint]
every = 2
"""
ENVIRONMENT = os.environ | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
PATIENCE = 600


def start(case: Path, folder: Path, ranks: int) -> subprocess.Popen:
    command = [sys.executable, "-m", "fracpar", "run", str(case), "-o", str(folder), "--restart"]
    launcher = ["mpiexec", "--timeout", str(PATIENCE), "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(launcher + command, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True)


def kill(process: subprocess.Popen) -> None:
    lists = Path(f"/proc/{process.pid}/task").glob("*/children")
    for pid in [*(int(pid) for file in lists for pid in file.read_text().split()), process.pid]:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    process.wait()


def is_writing(folder: Path, since: float) -> bool:
    with suppress(FileNotFoundError):
        return any(path.stat().st_mtime > since for path in folder.glob("*.tmp"))
    return False


def answer(folder: Path) -> list[Any]:
    summary = json.loads((folder / "summary.json").read_text())
    return [summary[key] for key in ("integral", "l2_norm", "unknowns")] + [
        summary["goal"]["value"]
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng, kills, in_writes, runs, worst = random.Random(arguments.seed), 0, 0, 0, 0.0
    with tempfile.TemporaryDirectory() as scratch:
        expected = {}
        for method in ("rational", "pseudo-time"):
            case = Path(scratch, f"{method}.toml")
            case.write_text(CASE.format(method=method))
            start(case, case.with_suffix(""), 1).communicate(timeout=PATIENCE)
            expected[case] = answer(case.with_suffix(""))
        while kills < arguments.kills:
            case, folder = list(expected)[runs % 2], Path(scratch, f"run{runs}")
            while True:
                process = start(case, folder, rng.choice([1, 1, 2, 3]))
                assert process.stdout is not None
                if kills < arguments.kills:
                    if rng.random() < 0.9:
                        process.stdout.readline()  # past the start-up, where nothing is at stake
                    time.sleep(rng.uniform(0, 1.5))
                    since, waits = time.time(), rng.random() < 0.5
                    while waits and process.poll() is None and not is_writing(folder, since):
                        time.sleep(0.001)
                    time.sleep(rng.uniform(0, 0.02))
                    if process.poll() is None:
                        kill(process)
                        kills, in_writes = kills + 1, in_writes + is_writing(folder, since - 0.2)
                        continue
                process.communicate(timeout=PATIENCE)
                if process.returncode:
                    print(f"A restart failed with exit code {process.returncode}.")
                    return 1
                break
            runs += 1
            pairs = zip(answer(folder), expected[case], strict=True)
            worst = max(worst, *(abs(got / wanted - 1) for got, wanted in pairs))
            print(
                f"{runs} runs, {kills} kills, {in_writes} of them in writes; "
                f"worst relative difference {worst:.1e}",
                flush=True,
            )
    return 0 if worst <= 1e-9 else 1


if __name__ == "__main__":
    sys.exit(main())
