"""The table of a scaling study, from made-up runs."""

import json

import pytest
from job_scripts import ROOT, column, python


def made_up_run(work, ranks, unknowns, seconds, **changes):
    folder = work / f"ranks-{ranks}"
    folder.mkdir()
    summary = {
        "status": "finished",
        "ranks": ranks,
        "unknowns": unknowns,
        "solves": 10,
        "iterations": 125,
        "timings": {"mesh": 1, "assembly": 1, "adapt": 0, "solve": seconds - 2, "output": 99},
        "fingerprint": {"mesh.box": [unknowns]},
    }
    (folder / "summary.json").write_text(json.dumps(summary | changes))
    return folder


@pytest.mark.parametrize(("study", "unknowns", "seconds"), [("strong", 100, 5), ("weak", 400, 20)])
def test_the_report_measures_efficiency_from_the_fewest_ranks(work, study, unknowns, seconds):
    runs = [made_up_run(work, 8, unknowns, seconds), made_up_run(work, 2, 100, 16)]
    done = python(ROOT / "slurm/scaling_report.py", study, *runs, "-o", work)
    assert done.returncode == 0, done.stderr
    assert column(work, "efficiency") == ["100%", "80%"]
    assert column(work, "iterations/solve") == ["12.5", "12.5"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"status": "interrupted"}, "has the status 'interrupted'"),
        ({"fingerprint": {"mesh.box": [7]}}, "differ in mesh.box"),
        ({"timings": None}, "is not a summary"),
    ],
)
def test_the_report_refuses_runs_that_cannot_be_compared(work, changes, message):
    runs = [made_up_run(work, 1, 100, 16), made_up_run(work, 2, 100, 9, **changes)]
    done = python(ROOT / "slurm/scaling_report.py", "strong", *runs, "-o", work)
    assert done.returncode == 2
    assert message in done.stderr
