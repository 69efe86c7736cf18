"""Processes for which no file system has locks."""

import subprocess
from pathlib import Path


def without_locks(folder, error):
    """The environment in which every lock fails with that error, such as "ENOLCK"."""
    source, library = Path(__file__).with_suffix(".c"), Path(folder, f"{error}.so")
    flags = ["-shared", "-fPIC", f"-DFAILURE={error}"]
    subprocess.run(["cc", *flags, source, "-o", library, "-ldl"], check=True, timeout=120)
    return {"LD_PRELOAD": str(library)}
