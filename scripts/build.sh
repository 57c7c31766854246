# shellcheck shell=bash disable=SC2154
# The part of install.sh that builds the Python libraries. A route defines what lies under them:
#   native     checks the machine, says what is to come, and makes the compilers, MPI and an empty $venv
#   petsc      builds PETSc, if need be
#   petsc_dir  prints where it is

firedrake_version=$(sed -n 's/^firedrake==//p' "$root/scripts/constraints.txt")

has() { "$python" -c 'import importlib.metadata as m, sys; sys.exit(not any(m.distributions(name=sys.argv[1])))' "$1"; }

# A wheel from pip's cache could be linked to another MPI.
compile() { has "$1" || pip --no-build-isolation --no-cache-dir --no-deps --no-binary "$1" "$1"; }

# A pipeline, since Ctrl-C does not reach jobs in the background.
together() { "$1" >&2 | "$2"; }

# An interrupted one lacks its script, which comes last.
make_venv() { [ -e "$venv/bin/activate" ] || "$1" -m venv "$venv"; }

# Gives the environment's script all that scripts/run sets, and runs it.
activate() {
  local script=$venv/bin/activate
  if ! grep -q "firedrake_pf's settings" "$script"; then
    cat "$script" "$root/scripts/settings.sh" - >"$script.new" <<'END'
unset PETSC_DIR PETSC_ARCH # of another installation
[ ! -d "$VIRTUAL_ENV/conda" ] || PATH="$VIRTUAL_ENV/bin:$VIRTUAL_ENV/conda/bin:$PATH"
END
    mv "$script.new" "$script"
  fi
  # shellcheck source=/dev/null
  . "$script"
}

# Thin wrappers, which take a fraction of the time to compile without optimisation.
petsc_and_its_wrapper() {
  petsc
  PETSC_DIR=$(petsc_dir) CFLAGS=-O0 compile petsc4py
}

hdf5_wrapper_and_supermesh() {
  CC=mpicc CFLAGS=-O0 HDF5_MPI=ON compile h5py # has to share PETSc's parallel HDF5, or CheckpointFile cannot work
  has libsupermesh || pip --no-cache-dir --no-deps libsupermesh
}

firedrake() {
  # The C in Firedrake's source was generated for another NumPy.
  CC=mpicc CXX=mpicxx CFLAGS=-O1 CXXFLAGS=-O1 CYTHON_FORCE_REGEN=1 compile firedrake
}

large_wheels() { pip firedrake-fiat loopy matplotlib mypy pyadjoint-ad pytest-xdist ruff scipy tqdm vtk; }

build() {
  unset PYTHONPATH PYTHONHOME CC CXX FC CFLAGS CXXFLAGS FFLAGS CPPFLAGS LDFLAGS HDF5_DIR
  native
  activate
  pins=$root/scripts/constraints.txt
  # pip writes this file last. Without it, a package was interrupted and must not count as installed.
  for package in "$venv"/lib/python*/site-packages/*.dist-info; do [ -e "$package/INSTALLER" ] || rm -rf "$package"; done

  stage "[2/4] Build tools"
  pip -U setuptools
  pip wheel Cython numpy pybind11 pkgconfig packaging mpi4py petsctools rtree firedrake-rtree
  stage "[3/4] PETSc and HDF5 for Python"
  together petsc_and_its_wrapper hdf5_wrapper_and_supermesh
  stage "[4/4] Firedrake"
  together firedrake large_wheels
  pip firedrake # its remaining dependencies
}
