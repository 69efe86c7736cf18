"""Make Firedrake compile the tests' thousands of kernels sooner, to the same machine code."""

import os
import subprocess

import loopy
import petsctools
from mpi4py import MPI
from pyop2.compilation import set_default_compiler, sniff_compiler

# How each of PyOP2's C files begins. Reading these is most of the compiler's work.
HEADERS = "complex.h", "math.h", "petsc.h"


def skip_repeated_work():
    """For this process alone. Those that it starts keep Firedrake's defaults."""
    loopy.set_caching_enabled(False)  # PyOP2 has a cache in front of loopy's
    set_default_compiler(petsctools.get_petscvariables()["CC"])  # or each kernel asks its version


def precompile_headers(folder):
    """GCC takes `complex.h.gch` for that header if it fits the flags, and else passes it over."""
    compiler = sniff_compiler(petsctools.get_petscvariables()["CC"], MPI.COMM_SELF)()
    source = folder / "headers.h"
    source.write_text("".join(f"#include <{name}>\n" for name in HEADERS))
    includes = petsctools.get_petsc_dirs(prefix="-I", subdir="include")
    command = [compiler.cc, *compiler.cflags, *includes, "-c", source]
    subprocess.run([*command, "-o", folder / f"{HEADERS[0]}.gch"], check=True, timeout=300)


def use_headers(folder):
    """Not by a flag, which would be part of each kernel's key in the cache."""
    os.environ["CPATH"] = os.pathsep.join(filter(None, [str(folder), os.environ.get("CPATH")]))
