"""Real processes: signals, kills, locks, terminals and failures on one rank."""

import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from command import FRACPAR, finish, fracpar, in_process, start, summary, write_case

CASE = """
[mesh]
box = [8, 8]
degree = 2
[problem]
exponent = 0.1
source = 1
[method]
steps = 3000
"""


def wait_for(process, text):
    for line in process.stdout:
        if text in line:
            return
    pytest.fail(f"the run ended before it printed {text!r}")


def ranks_of(launcher):
    children = Path(f"/proc/{launcher.pid}/task").glob("*/children")
    return [int(pid) for file in children for pid in file.read_text().split()]


def test_signals_and_a_kill_lose_nothing(folder):
    case, out = write_case(folder, CASE), folder / "out"
    words = ["run", case, "-o", out, "--restart", "--set", "checkpoint.every=250"]
    for number, ranks in [(signal.SIGINT, 1), (signal.SIGUSR1, 3), (signal.SIGTERM, 2)]:
        process = start(*words, ranks=ranks)
        wait_for(process, "level")
        os.kill(ranks_of(process)[-1] if number == signal.SIGTERM else process.pid, number)
        code, output = finish(process)
        assert (code, output.count(f"Stopped by {number.name}")) == (75, 1)
        assert summary(out)["status"] == "interrupted"

    process = start(*words)
    wait_for(process, "level")
    process.send_signal(signal.SIGSTOP)  # alive, and holding the folder
    assert in_process(*words) == 2
    process.kill()
    finish(process)
    assert in_process(*words) == 0
    assert in_process("run", case, "-o", folder / "whole") == 0
    assert summary(out)["solves"] < 2000
    assert summary(out)["l2_norm"] == pytest.approx(summary(folder / "whole")["l2_norm"], rel=1e-9)


def test_an_exception_on_one_rank_ends_them_all(folder):
    script = (
        "import os, sys\n"
        "from fracpar.cli import console, main\n"
        "if os.environ['OMPI_COMM_WORLD_RANK'] == '1':\n"
        "    console.Console.level = lambda *_: 1 / 0\n"
        "sys.exit(main.main())"
    )
    words = "run", write_case(folder, CASE), "-o", folder / "out"
    code, output = fracpar(*words, ranks=2, program=(sys.executable, "-c", script))
    assert code == 1
    assert "ZeroDivisionError" in output


def test_bad_arguments_under_mpiexec_get_one_message():
    code, output = fracpar("run", "--no-such-flag", "case.toml", ranks=3)
    assert (code, output.count("fracpar: error:")) == (2, 1)


def test_a_terminal_gets_a_bar_and_petsc_gets_its_options(folder):
    ours, theirs = pty.openpty()
    words = [
        FRACPAR,
        "run",
        write_case(folder, CASE),
        "-o",
        folder / "out",
        "--set",
        "method.steps=3",
    ]
    log = folder / "log.txt"
    words += ["-log_view", ":log.txt", "-ksp_converged_reason"]
    subprocess.run(words, stdout=theirs, env=dict(os.environ), timeout=300, check=True, cwd=folder)
    printed = os.read(ours, 10_000).decode()
    assert "\r[##########....................] 1/3" in printed
    assert "Linear solve converged" in printed
    assert all(
        name in log.read_text() for name in ("FracparSolve", "fracpar solve", "PCSetUp_GAMG")
    )


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_does_not_load_firedrake(flag):
    code, output = fracpar(flag, program=(sys.executable, "-X", "importtime", "-m", "fracpar"))
    assert code == 0
    assert not any(f" {name}" in output for name in ("firedrake", "mpi4py", "numpy"))


def test_a_stop_spares_a_compiler_that_is_signalled_too():
    script = """
import os, signal, subprocess
from fracpar.cli import signals
asked = []
signals.deliver_to(asked.append)
compiler = subprocess.Popen(["sleep", "0.3"])
os.killpg(0, signal.SIGTERM)
print(compiler.wait(), asked)
"""
    code, output = fracpar("-c", script, program=(sys.executable,), start_new_session=True)
    assert (code, output.strip()) == (0, "0 ['SIGTERM']")


@pytest.mark.parametrize("command", ["run", "check"])
def test_a_closed_pipe_stops_nothing(command, folder):
    case = write_case(folder, CASE.replace("3000", "100"))
    process = start(command, case, *(["-o", folder / "out"] if command == "run" else []))
    process.stdout.close()
    assert process.wait(timeout=200) == 0
    assert command == "check" or summary(folder / "out")["status"] == "finished"
