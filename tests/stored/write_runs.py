"""Write the output folders that README.md describes: `python write_runs.py [NAME]...`

It runs whichever fracpar Python imports, for the recipes of that checkpoint format, and leaves
the archives that exist as they are.
"""

import json
import os
import re
import runpy
import shutil
import signal
import subprocess
import sys
import tarfile
import tempfile
import time
import tomllib
from pathlib import Path

HERE = Path(__file__).resolve().parent
NUMBERS = "unknowns vertices integral l2_norm probes fields goal adaptation method_error solves fit"
EXIT_CODES = {"finished": 0, "failed": 3, "interrupted": 75}


class StoppingOutput:
    """Standard output that raises SIGUSR1 at a given line, so that the stop is repeatable."""

    def __init__(self, stream, pattern, count):
        self.stream, self.pattern, self.left = stream, pattern, count

    def __getattr__(self, name):
        return getattr(self.stream, name)

    def isatty(self):
        return False

    def write(self, text):
        if re.match(self.pattern, text):
            self.left -= 1
            if self.left == 0:
                os.kill(os.getpid(), signal.SIGUSR1)
                time.sleep(1)  # another thread takes the signal
        return self.stream.write(text)


def run_until(pattern, count, *words):
    sys.stdout = StoppingOutput(sys.stdout, pattern, int(count))
    sys.argv[1:] = words
    runpy.run_module("fracpar", run_name="__main__")


def run(recipe, folder, output, status):
    """The summary of a run of folder/case.toml, which ends with this status."""
    words = ["run", "case.toml", "-o", output, "--groups", str(recipe.get("groups", 1))]
    program = ["-m", "fracpar"]
    if status == "interrupted":
        program = [str(HERE / "write_runs.py"), "--until", *map(str, recipe["stop"])]
    if status == "failed":
        words += ["--set", recipe["limit"]]
    launcher = ["mpiexec", "-n", str(recipe["ranks"])] if recipe["ranks"] > 1 else []
    command = ["timeout", "600", *launcher, sys.executable, *program, *words]
    if subprocess.run(command, cwd=folder).returncode != EXIT_CODES[status]:
        raise SystemExit(f"The run did not end as {status}.")
    return json.loads((folder / output / "summary.json").read_text())


def anonymous(member):
    member.uid, member.gid, member.uname, member.gname, member.mtime = 0, 0, "", "", 0
    return member


def write(recipe, folder, archive):
    status = "interrupted" if "stop" in recipe else "failed" if "limit" in recipe else "finished"
    (folder / "case.toml").write_text(recipe["case"], encoding="utf-8")
    if "part.msh" in recipe["case"]:
        shutil.copy(HERE.parents[1] / "demos/meshes/part.msh", folder)
    if "levels" in recipe:
        (folder / "levels.csv").write_text(recipe["levels"], encoding="utf-8")
    whole = run(recipe, folder, "out", status)
    if status != "finished":
        whole = run(recipe, folder, "whole", "finished")
        shutil.rmtree(folder / "whole")
    with tarfile.open(archive, "w:xz") as file:
        for path in sorted(folder.iterdir()):
            file.add(path, path.name, filter=anonymous)
    numbers = {key: whole[key] for key in NUMBERS.split() if key in whole}
    return {"status": status, "ranks": recipe["ranks"], "uninterrupted": numbers}


def checkpoint_format():
    """From another process: one that has started MPI cannot run mpiexec."""
    program = "from fracpar.restart.contents import FORMAT; print(FORMAT)"
    return int(subprocess.check_output([sys.executable, "-P", "-c", program]))


def main(names):
    os.environ["OMP_NUM_THREADS"] = "1"
    recipes = tomllib.loads((HERE / "runs.toml").read_text(encoding="utf-8"))
    number = checkpoint_format()
    listing = HERE / f"format-{number}-results.json"
    results = json.loads(listing.read_text()) if listing.exists() else {}
    for name in names or recipes:
        archive = HERE / f"format-{number}-{name}.tar.xz"
        if number in recipes[name].get("formats", [1]) and not archive.exists():
            with tempfile.TemporaryDirectory() as folder:
                results[name] = write(recipes[name], Path(folder), archive)
            lines = [f"{json.dumps(key)}: {json.dumps(results[key])}" for key in sorted(results)]
            listing.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--until"]:
        run_until(*sys.argv[2:])
    else:
        main(sys.argv[1:])
