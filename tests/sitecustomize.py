"""What speeds up every process of the tests. Python runs it in their children, and ``conftest.py`` for itself."""

import gc
import os

gc.set_threshold(50_000)  # importing and compiling make millions of objects that live on
os.environ["LOOPY_NO_CACHE"] = "1"  # PyOP2 caches the same results
# On one machine, Open MPI need not look for a network or start a daemon.
os.environ.update(OMPI_MCA_pml="ob1", OMPI_MCA_btl="self,vader", OMPI_MCA_ess_singleton_isolated="1")
