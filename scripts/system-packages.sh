#!/usr/bin/env bash
# Install the named Debian packages that are missing.
# Usage: system-packages.sh LOG PACKAGE...
set -euo pipefail
log=$1
shift

if ! command -v dpkg-query >/dev/null; then
  echo "This is not a Debian system. Install the equivalents of: $*" >&2
  exit 1
fi

missing=()
for package in "$@"; do
  state=$(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null || true)
  [[ $state == installed ]] || missing+=("$package")
done
((${#missing[@]})) || exit 0

as_root=()
if ((EUID != 0)); then
  # Without a terminal sudo cannot ask for a password.
  if command -v sudo >/dev/null && { sudo -n true 2>/dev/null || { [[ -t 0 ]] && sudo -v; }; }; then
    as_root=(sudo)
  else
    echo "Debian packages are missing and sudo is not available. Ask an administrator to run" >&2
    echo "  apt-get install --no-install-recommends ${missing[*]}" >&2
    exit 1
  fi
fi

echo "Installing ${#missing[@]} Debian packages (about 1 minute). Log: $log" >&2
apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive)
{
  "${apt[@]}" dpkg --configure -a && # finishes an installation that was interrupted
    "${apt[@]}" apt-get update -qq &&
    "${apt[@]}" apt-get install -y -qq --no-install-recommends "${missing[@]}"
} >>"$log" 2>&1 || { tail -n 20 "$log" >&2 && exit 1; }
