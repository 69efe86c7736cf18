"""The command line. Nothing here starts MPI or imports Firedrake."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from fracpar import __version__
from fracpar.errors import InputError

EXIT_CODES = """exit codes:
  0   finished, tolerances met
  1   a file could not be written, or an unexpected error
  2   bad input
  3   a tolerance was not met or a solve diverged; the best result so far is written
  75  stopped by a signal or wall_time; --restart continues"""
_PETSC_OPTION = re.compile(r"-[A-Za-z][A-Za-z0-9_]+")
_PETSC_OWN = ("-options_", "-on_error_", "-objects_", "-omp_")
_OUR_WORDS = ("-restart", "-overwrite", "-set", "-groups", "-output", "-periodic")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def _parser() -> _Parser:
    parser = _Parser(
        prog="fracpar",
        description="Solve equations with a fractional power of -div(k grad), to a tolerance.",
        epilog=EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"fracpar {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    run = commands.add_parser(
        "run",
        help="solve a case",
        description="Solve a case, in parallel under mpiexec or srun.\n"
        "Options with one dash, such as -ksp_monitor or -log_view, go to PETSc.",
        epilog=EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    check = commands.add_parser("check", help="validate and describe a case without solving it")
    for command in (run, check):
        command.add_argument("case", type=Path, metavar="CASE.toml")
        command.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="TABLE.KEY=VALUE",
            help="override a key of the case; may be repeated",
        )
    run.add_argument(
        "-o", "--output", type=Path, metavar="DIR", help="the output folder (results/CASE)"
    )
    earlier = run.add_mutually_exclusive_group()
    earlier.add_argument(
        "--restart", action="store_true", help="continue from DIR's checkpoint, if it has one"
    )
    earlier.add_argument("--overwrite", action="store_true", help="replace the results in DIR")
    run.add_argument(
        "--groups",
        type=_count,
        default=1,
        metavar="N",
        help="split the ranks into N groups that share out the shifts or samples",
    )
    plot = commands.add_parser("plot", help="draw a run's solution, mesh and adaptation as PNGs")
    plot.add_argument("folder", type=Path, metavar="DIR")
    _add_convert_options(
        commands.add_parser(
            "convert",
            help="store a mesh or CAD file as .h5, which is read in parallel",
            description="Store a mesh file or a meshed CAD file as .h5, for mesh.file. The ranks "
            "of a run read that in parallel, and none of them holds the whole mesh.",
            allow_abbrev=False,
        )
    )
    return parser


def _add_convert_options(convert: argparse.ArgumentParser) -> None:
    convert.add_argument("source", type=Path, metavar="MESH")
    convert.add_argument("target", type=Path, metavar="OUT.h5")
    convert.add_argument(
        "--cell-size", type=float, metavar="H", help="the largest cell size, for a CAD file"
    )
    convert.add_argument(
        "--tag-array", metavar="NAME", help="the cell array with the tags, in a VTK or XDMF file"
    )
    convert.add_argument(
        "--periodic",
        action=argparse.BooleanOptionalAction,
        help="join the file's periodic sides, or keep them as boundaries",
    )
    convert.add_argument("--overwrite", action="store_true", help="replace OUT.h5 if it exists")


def parse(words: Sequence[str]) -> tuple[argparse.Namespace, list[str]]:
    """Our arguments, and PETSc's."""
    ours: list[str] = []
    petsc: list[str] = []
    may_be_value = False
    for word in words:
        if word in _OUR_WORDS:
            raise InputError(f"{word} needs two dashes: -{word}.")
        if word.startswith("-o") and word != "-o" and not word.startswith(_PETSC_OWN):
            raise InputError(f"Put a space after -o, as in -o {word[2:]}.")
        is_option = bool(_PETSC_OPTION.fullmatch(word))
        is_ours = word.startswith("--") or word in ("-o", "-h") or word.lower().endswith(".toml")
        (petsc if is_option or (may_be_value and not is_ours) else ours).append(word)
        may_be_value = is_option
    return _parser().parse_args(ours), petsc
