"""How the cost of a cracking step grows with the mesh and falls with the ranks."""

import argparse

from launch import launch

# Each run is a dimension, the cells along a side, the ranks, and ell. As meshes grow, ell stays at two cells or fixed.
STUDIES = {
    "size": [(2, 100, 1, 2 / 100), (2, 318, 1, 2 / 318), (3, 16, 1, 2 / 16), (3, 36, 1, 2 / 36)],
    "refinement": [(2, 318, 1, 2 / 100)],
    "ranks": [(3, n, ranks, 2 / n) for n in range(32, 41, 2) for ranks in (1, 2)],  # one mesh's sweeps are part luck
    "krylov": [(3, 20, ranks, 2 / 20) for ranks in (1, 2, 4, 8)],
    "million": [(3, 69, 1, 2 / 69)],
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
for study in parser.parse_args().studies:
    print(f"\n{study}\ndim ranks  unknowns  seconds  sweeps  s/sweep    MiB  CG/step: u  beta   surface   tip")
    for dim, cells, ranks, ell in STUDIES[study]:
        r = launch("run_step.py", dim, cells, ell, ranks=ranks)
        print(
            f"{dim:3}{ranks:6}{r['unknowns']:10}{r['seconds']:9.1f}{r['iterations']:8}"
            f"{r['seconds'] / r['iterations']:9.3f}{r['memory']:7.0f}{r['krylov_u']:12.1f}{r['krylov_beta']:6.1f}"
            f"{r['surface']:10.5f}{r['tip']:6.2f}",
            flush=True,
        )
