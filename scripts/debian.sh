# shellcheck shell=bash disable=SC2154
# The route for Debian without conda: compilers, MPI and solver libraries from apt, and PETSc from its source.

packages=(
  build-essential gfortran pkg-config cmake ninja-build patchelf zlib1g-dev python3-dev python3-venv
  openmpi-bin libopenmpi-dev libopenblas-dev libhdf5-openmpi-dev
  libmumps-dev libscalapack-openmpi-dev libptscotch-dev libmetis-dev libsuitesparse-dev
  libglu1-mesa libgl1 libxcursor1 libxinerama1 libxft2 # the gmsh wheel links these
)

# The way out that needs no root comes first.
cannot() { refuse "Install micromamba, mamba or conda, put it on the PATH and run again. That needs no root." "$1"; }

check_python() {
  local least found
  least=$(sed -n 's/^python_requires *= *>= *//p' "$root/setup.cfg")
  found=$("$1" -c 'import platform; print(platform.python_version())')
  printf '%s\n' "$least" "$found" | sort --version-sort --check=quiet ||
    cannot "Or put a newer python3 first on the PATH: Firedrake needs Python $least or later, but $1 is $found."
}

native() {
  command -v apt-get >/dev/null || cannot "Or install Firedrake $firedrake_version, and activate it."
  # The environment's own Python, if an earlier run made it. Debian's packages bring one if there is none at all.
  local base package absent=() sudo=()
  if base=$(command -v "$python" || command -v python3); then check_python "$base"; fi
  for package in "${packages[@]}"; do
    [[ $(dpkg-query -W -f '${Status}' "$package" || true) == *'ok installed'* ]] || absent+=("$package")
  done
  if [ "${#absent[@]}" -gt 0 ] && [ "$(id -u)" != 0 ]; then
    sudo=(sudo)
    sudo true || cannot "Or ask your administrator for: apt-get install --no-install-recommends ${absent[*]}"
  fi

  stage "Building Firedrake on Debian's packages in $venv, in about 10 minutes on two cores. The log is $log"
  stage "[1/4] MPI, solver libraries and compilers"
  if [ "${#absent[@]}" -gt 0 ]; then
    "${sudo[@]}" dpkg --configure -a
    "${sudo[@]}" apt-get update
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "${packages[@]}"
  fi
  [ -n "$base" ] || check_python python3
  make_venv python3
  export HDF5_PKGCONFIG_NAME=hdf5-openmpi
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
  PETSC_CONFIGURE_OPTIONS="${options[*]}" compile petsc
}

petsc_dir() { "$python" -m petsc --prefix; }
