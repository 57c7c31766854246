# shellcheck shell=bash disable=SC2154
# The route that needs no root: PETSc, MPI, HDF5, compilers and Python from conda-forge, in $venv/conda.

stack=$venv/conda
packages=(python=3.12 "petsc=3.26.0=real*" openmpi=5 cmake ninja pkg-config)
if [ "$(uname)" = Linux ]; then
  packages+=(gcc=14 gxx=14 gfortran=14) # from GCC 15 on, Firedrake compiles its kernels with less optimisation
  if [ "$(uname -m)" = x86_64 ]; then
    packages+=(libglu libgl xorg-libxcursor xorg-libxinerama xorg-libxft) # the gmsh wheel links these
  else
    packages+=(python-gmsh=4.15) # which has no wheel
  fi
else
  packages+=(c-compiler cxx-compiler fortran-compiler)
fi

native() {
  [ -n "$conda" ] || [ -e "$stack/finished" ] ||
    refuse "The conda route needs micromamba, mamba or conda on the PATH." "Install one of them, and run again."
  stage "Installing Firedrake on conda-forge's PETSc in $venv, in about 4 minutes on two cores. The log is $log"
  stage "[1/4] PETSc, MPI and compilers"
  if [ ! -e "$stack/finished" ]; then
    rm -rf "$stack" # what was downloaded is kept elsewhere
    "$conda" create --yes --quiet --prefix "$stack" --override-channels --channel conda-forge "${packages[@]}"
    # Firedrake knows a compiler by its short name, and fails to link with any other.
    find "$stack/share/openmpi" -type f -name '*-wrapper-data.txt' \
      -exec sed -i.old -e 's/^compiler=.*-gnu-cc$/compiler=gcc/' -e 's/^compiler=.*-gnu-c++$/compiler=g++/' {} +
    # On an interface with both kinds of address this Open MPI complains, and its TCP finds no route at all.
    local settings=$stack/etc/openmpi-mca-params.conf # which may be a hard link into conda's cache
    cat "$settings" - >"$settings.new" <<<"btl_tcp_disable_family = 6"
    mv "$settings.new" "$settings"
    touch "$stack/finished"
  fi
  make_venv "$stack/bin/python"
  export HDF5_DIR=$stack
}

petsc() { :; }
petsc_dir() { echo "$stack"; }
