"""Refuses a Firedrake whose numbers are not real and of double precision, before anything else is imported."""

import numpy as np
from firedrake.petsc import PETSc

if np.dtype(PETSc.ScalarType) != np.float64:
    _reason = (
        "complex scalars, which have no order: an energy could not be minimised, nor the damage bounded"
        if np.dtype(PETSc.ScalarType).kind == "c"
        else "scalars of another precision than double, such as single: the tolerances and loops need 64 bits"
    )
    raise ImportError(
        f"This Firedrake's PETSc was built with {_reason}. firedrake_pf needs one built with "
        "--with-scalar-type=real and --with-precision=double, which are the defaults."
    )
