#!/usr/bin/env bash
# Finds or builds a Python with Firedrake and our other requirements, and prints its path.
# The active Python serves if it has a suitable Firedrake. Otherwise one is built, on Debian, in
# $FIREDRAKE_PF_VENV (default ~/.cache/firedrake-pf/venv). Finished stages are skipped, so a rerun resumes.
set -Eeuo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
venv=$(realpath -m "${FIREDRAKE_PF_VENV:-$HOME/.cache/firedrake-pf/venv}")
log=$venv.log
firedrake_version=2026.10.0
petsc_version=3.26.0 # the petsc4py release that this Firedrake pins

packages=(
  build-essential gfortran pkg-config cmake ninja-build patchelf zlib1g-dev python3-dev python3-venv
  openmpi-bin libopenmpi-dev libopenblas-dev libhdf5-openmpi-dev
  libmumps-dev libscalapack-openmpi-dev libptscotch-dev libmetis-dev libsuitesparse-dev
  libglu1-mesa libgl1 libxcursor1 libxinerama1 libxft2 # the gmsh wheel links these
)

export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMP_NUM_THREADS=1
mkdir -p "$(dirname "$venv")"
exec 3>&1 4>&2 >>"$log" 2>&1
trap 'tail -n 25 "$log" >&4; echo "Installation failed. The whole log is $log. Run again to resume." >&4' ERR

stage() { echo "==> $*"; echo "==> $*" >&4; }
has() { "$python" -c 'import importlib.metadata as m, sys; sys.exit(not any(m.distributions(name=sys.argv[1])))' "$1"; }
pip() { "$python" -m pip install "$@"; }
compile() { pip --no-build-isolation --no-cache-dir "$@"; }
suitable() { missing=$("$python" "$root/scripts/missing.py" 2>/dev/null); }
refuse() { printf '%s\n' "$@" >&4; exit 1; }

check_python() {
  local least found
  least=$(sed -n 's/^python_requires *= *>= *//p' "$root/setup.cfg")
  found=$("$1" -c 'import platform; print(platform.python_version())')
  printf '%s\n' "$least" "$found" | sort --version-sort --check=quiet ||
    refuse "Firedrake $firedrake_version needs Python $least or later, but $1 is $found." \
      "Put a newer python3 first on your PATH and run again."
}

system_packages() {
  command -v apt-get >/dev/null ||
    refuse "This installer needs Debian. Elsewhere, install Firedrake $firedrake_version, activate it and run again."
  local package absent=() sudo=()
  for package in "${packages[@]}"; do
    [[ $(dpkg-query -W -f '${Status}' "$package" || true) == *'ok installed'* ]] || absent+=("$package")
  done
  [ "${#absent[@]}" -gt 0 ] || return 0
  if [ "$(id -u)" != 0 ]; then
    sudo=(sudo)
    sudo true || refuse "Debian packages are missing, and installing them takes root or sudo. Ask your administrator for" \
      "  apt-get install --no-install-recommends ${absent[*]}" "Then run again. Nothing else needs root."
  fi
  stage "Debian packages"
  "${sudo[@]}" dpkg --configure -a
  "${sudo[@]}" apt-get update
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "${packages[@]}"
}

petsc() {
  # No hypre: Debian 12 ships one too old for this PETSc.
  local lib options
  lib=/usr/lib/$(gcc -print-multiarch)
  options=(
    --COPTFLAGS=-O2 --CXXOPTFLAGS=-O2 --FOPTFLAGS=-O2
    --with-fortran-bindings=0 --with-x=0 --with-cuda=0 --with-zlib=1
    --with-blaslapack-lib=-lopenblas
    --with-hdf5-include=/usr/include/hdf5/openmpi
    "--with-hdf5-lib=[$lib/hdf5/openmpi/libhdf5_hl.so,$lib/hdf5/openmpi/libhdf5.so]"
    --with-scalapack-lib=-lscalapack-openmpi
    --with-mumps-include=/usr/include
    "--with-mumps-lib=[libdmumps.so,libsmumps.so,libcmumps.so,libzmumps.so,libmumps_common.so,libpord.so]"
    --with-ptscotch-include=/usr/include/scotch
    "--with-ptscotch-lib=[libptesmumps.so,libptscotch.so,libptscotcherr.so,libscotch.so,libscotcherr.so]"
    --with-metis=1
    --with-suitesparse-include=/usr/include/suitesparse
    "--with-suitesparse-lib=[libspqr.so,libumfpack.so,libklu.so,libcholmod.so,libamd.so]"
  )
  PETSC_CONFIGURE_OPTIONS="${options[*]}" compile -v "petsc==$petsc_version"
}

build() {
  # The environment's own Python, if an earlier run made it. Debian's packages bring one if there is none at all.
  local base
  if base=$(command -v "$python" || command -v python3); then check_python "$base"; fi
  stage "Building Firedrake in $venv, about 15 minutes on two cores. The log is $log"
  system_packages
  stage "[1/5] Python environment"
  "$python" -m pip --version || { check_python python3; python3 -m venv "$venv"; }
  export PATH=$venv/bin:$PATH
  unset PETSC_DIR PETSC_ARCH PYTHONPATH
  pip -U pip setuptools wheel Cython numpy pybind11 pkgconfig packaging

  stage "[2/5] PETSc"
  has petsc || petsc
  PETSC_DIR=$("$python" -m petsc --prefix)
  export PETSC_DIR PETSC_ARCH=

  stage "[3/5] petsc4py and mpi4py"
  has mpi4py || pip mpi4py
  has petsc4py || CFLAGS=-O1 compile "petsc4py==$petsc_version"

  stage "[4/5] h5py" # has to share PETSc's parallel HDF5, or CheckpointFile cannot work
  has h5py || CC=mpicc HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi compile --no-binary h5py h5py

  stage "[5/5] Firedrake"
  pip petsctools rtree firedrake-rtree libsupermesh
  CC=mpicc CXX=mpicxx compile --no-deps "firedrake==$firedrake_version"
  pip "firedrake==$firedrake_version" # its remaining dependencies, built in isolation
  missing=$("$python" "$root/scripts/missing.py")
}

python=$(python3 -c 'import sys; print(sys.executable)' || true)
if ! suitable; then
  python=$venv/bin/python
  exec 9>"$venv.lock" # another clone may be building
  flock 9
  suitable || build
  # After `source $venv/bin/activate`, Python imports the checkout where make last ran.
  echo "$root" >"$("$python" -c 'import site; print(site.getsitepackages()[0])')/firedrake_pf_checkout.pth"
fi
if [ -n "$missing" ]; then
  stage "Python packages: $missing"
  # shellcheck disable=SC2086 # one word for each requirement
  pip $missing
fi
echo "$python" >&3
