"""The memory benchmark sees a known allocation on the right rank, also in a child process."""

import sys

import pytest
from memory import peaks

PROGRAM = """
import os, subprocess, sys, time
hold = "import time; block = b'x' * {}; time.sleep(1)"
rank = int(os.environ["PMIX_RANK"])
exec(hold.format(100_000_000 * (rank == 1)))
subprocess.run([sys.executable, "-c", hold.format(200_000_000 * (rank == 2))], check=True)
"""


def test_peaks_of_ranks_and_their_children():
    idle, own, child = peaks(3, sys.executable, "-c", PROGRAM)
    assert [own - idle, child - idle] == pytest.approx([100e6, 200e6], rel=0.1)
