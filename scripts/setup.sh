#!/usr/bin/env bash
# Make .venv: this checkout's code on top of a Firedrake stack that checkouts share.
# PYTHON names an interpreter that imports Firedrake; FRACPAR_CACHE is where one is built otherwise.
set -euo pipefail
cd "$(dirname "$(realpath "$0")")/.."
venv=$PWD/.venv

has_firedrake() {
  # find_spec, not import: a login node may forbid starting MPI.
  "$1" -c 'import importlib.util, sys; sys.exit(not importlib.util.find_spec("firedrake"))' 2>/dev/null
}

stack=
if [[ -n ${PYTHON:-} ]]; then
  has_firedrake "$PYTHON" || { echo "PYTHON=$PYTHON cannot import firedrake." >&2 && exit 1; }
  stack=$(command -v "$PYTHON")
else
  while read -r candidate; do
    # A checkout's own .venv, if activated, holds that checkout's code and is no stack.
    [[ ! -e $(dirname "$candidate")/../fracpar-stack ]] || continue
    if has_firedrake "$candidate"; then stack=$candidate && break; fi
  done < <(type -ap python3 python)
fi
[[ -n $stack ]] || stack=$(scripts/build-firedrake.sh "${FRACPAR_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/fracpar}")

state="$stack $PWD $(cat setup.cfg scripts/setup.sh | cksum)"
[[ $(cat "$venv/fracpar-stack" 2>/dev/null) != "$state" ]] || exit 0

# Else pip would set about building another Firedrake beside it.
tested=$(sed -n 's/^ *firedrake>=\([0-9.]*\),.*/\1/p' setup.cfg)
found=$("$stack" -c 'from importlib.metadata import version; print(version("firedrake"))')
[[ $found. == "$tested".* ]] || {
  echo "$stack has Firedrake $found, and fracpar needs $tested. Set PYTHON to one that has it," >&2
  echo "or take this one off PATH to have it built." >&2
  exit 1
}

echo "Installing fracpar into .venv, on the Firedrake of $stack (about 1 minute)" >&2
# Only another stack needs a new environment; otherwise keep the compiled kernels in it.
[[ $(cat "$venv/fracpar-stack" 2>/dev/null) == "$stack $PWD "* ]] || rm -rf "$venv"
"$stack" -m venv "$venv"
echo "$stack $PWD unfinished" >"$venv/fracpar-stack"
site=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
# Sorted last, so that this checkout wins over a fracpar installed in the stack.
"$stack" - >"$site/zz-firedrake-stack.pth" <<'PYTHON'
import os, sys, sysconfig
standard = {sysconfig.get_path("stdlib"), os.path.join(sysconfig.get_path("stdlib"), "lib-dynload")}
print('import os; os.environ.setdefault("OMP_NUM_THREADS", "1")')  # as Firedrake asks
for folder in sys.path:
    if os.path.isabs(folder) and os.path.isdir(folder) and folder not in standard:
        print(f"import site; site.addsitedir({folder!r})")
PYTHON
"$venv/bin/python" -m pip install -q --config-settings editable_mode=compat -e '.[plot,vtk,meshio,cad,docs,dev]' \
  >"$venv/setup.log" 2>&1 || { tail -n 20 "$venv/setup.log" >&2 && exit 1; }
echo "$state" >"$venv/fracpar-stack"
