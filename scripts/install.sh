#!/usr/bin/env bash
# Finds or builds a Python with Firedrake and our other requirements, and prints its path. It takes the first route
# that it can, or the one in $FIREDRAKE_PF_ROUTE:
#   active  the active Python, if it has a suitable Firedrake
#   conda   an environment on PETSc, MPI and compilers from conda-forge
#   debian  an environment on Debian's packages, with PETSc built from source
# The environment is $FIREDRAKE_PF_VENV. Finished stages are skipped, so a rerun resumes.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
venv=${FIREDRAKE_PF_VENV:-$HOME/.cache/firedrake-pf/venv}
mkdir -p "$(dirname "$venv")"
venv=$(cd "$(dirname "$venv")" && pwd -P)/$(basename "$venv")
log=$venv.log forced=${FIREDRAKE_PF_ROUTE:-} pins=

exec 3>&1 4>&2 >>"$log" 2>&1
trap '[ $? = 0 ] || { tail -n 25 "$log"; echo "Installation failed. The whole log is $log. Run again to resume."; } >&4' EXIT

stage() { echo "==> $* ($SECONDS s)"; echo "==> $*" >&4; }
refuse() { printf '%s\n' "$@" >&4; trap - EXIT; exit 1; }
pip() { "$python" -m pip install ${pins:+--constraint "$pins"} "$@"; }

# shellcheck source=scripts/settings.sh
. "$root/scripts/settings.sh"
# shellcheck source=scripts/build.sh
. "$root/scripts/build.sh"

# Sets $missing to the packages that $python lacks, or to the reason why its Firedrake will not do.
suitable() { missing=$("$python" "$root/scripts/missing.py" 2>/dev/null); }

# Another clone may be installing. The lock lasts until this script and all that it started have ended.
lock() {
  exec 9>"$venv.lock"
  # shellcheck disable=SC2016 # Perl, for systems without the command
  command -v flock >/dev/null || flock() { perl -e 'flock(STDIN, $ARGV[0] eq "-n" ? 6 : 2) or exit 1' -- "$1" <&9; }
  flock -n 9 && return
  [ -e "$venv/ready" ] || stage "Waiting for another installation into $venv"
  flock 9 || echo "This file system has no locks."
}

# The route that began the environment, else the forced one, else the first that this machine has.
choose_route() {
  if [ -d "$venv/conda" ]; then route=conda; elif [ -e "$venv/pyvenv.cfg" ]; then route=debian; else route=$forced; fi
  [ "${forced:-$route}" = "$route" ] ||
    refuse "FIREDRAKE_PF_ROUTE is $forced, but $venv was made by the $route route." \
      "Delete that folder, or name another in FIREDRAKE_PF_VENV."
  conda=$(command -v micromamba || command -v mamba || command -v conda || true)
  if [ -z "$route" ] && [ -n "$conda" ]; then route=conda; fi
  route=${route:-debian}
}

# Gmsh's library looks beside itself and then in the system, but never in conda's folder. It would lack its graphics
# libraries there, or load an older C++ library than PETSc needs. Where it has no wheel, it comes from conda itself.
link_gmsh() {
  local file
  for file in "$venv"/conda/lib/lib{GLU,GL,X11,Xcursor,Xext,Xfixes,Xft,Xinerama,Xrender,fontconfig,gcc_s,gomp,stdc++,z}.so.? \
    "$venv"/conda/lib/libgmsh.so*; do
    [ ! -e "$file" ] || [ -e "$venv/lib/${file##*/}" ] || ln -s "$file" "$venv/lib/"
  done
  for file in "$venv"/conda/lib/python3.??/site-packages/gmsh.py; do
    [ ! -e "$file" ] || ln -sf "$file" "$1/"
  done
}

# The pins of the packages that $python lacks. Those that it has stay as they are.
pins_to_add() {
  local pin
  grep '^[A-Za-z]' "$root/scripts/constraints.txt" | while read -r pin; do has "${pin%%[=<]*}" || echo "$pin"; done
}

use_environment() {
  lock
  choose_route
  python=$venv/bin/python
  if [ -e "$venv/pyvenv.cfg" ] && [ -e "$venv/bin/activate" ]; then activate; fi
  if ! suitable; then
    rm -f "$venv/ready"
    # shellcheck source=/dev/null
    . "$root/scripts/$route.sh"
    build
    missing=$("$python" "$root/scripts/missing.py")
  fi
  touch "$venv/ready"
  # Once the environment is activated, Python imports the checkout where make last ran.
  local site
  site=$("$python" -c 'import site; print(site.getsitepackages()[0])')
  link_gmsh "$site"
  echo "$root" >"$site/firedrake_pf_checkout.new" && mv "$site/firedrake_pf_checkout."{new,pth}
}

case $forced in
  '' | active | conda | debian) ;;
  *) refuse "FIREDRAKE_PF_ROUTE must be active, conda or debian, not $forced." ;;
esac
python=$(python3 -c 'import sys; print(sys.executable)' || true) missing=
if [ "${forced:-active}" = active ] && suitable; then
  [ -z "$missing" ] || lock
elif [ "$forced" = active ]; then
  refuse "The active Python will not do. ${missing:-It has no working Firedrake $firedrake_version.}"
else
  [ -z "$missing" ] || stage "The active Python is passed over. $missing"
  use_environment
fi
if [ -n "$missing" ]; then
  stage "Adding to $python, in under a minute: $missing"
  pins=$venv.pins
  pins_to_add >"$pins"
  # shellcheck disable=SC2086 # one word for each requirement
  pip $missing
fi
echo "$python" >&3
