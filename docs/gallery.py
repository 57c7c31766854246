"""Draws the gallery's pictures from what ``make paper`` has left in out/."""

from pathlib import Path

from matplotlib.figure import Figure

import firedrake_pf as pf
from firedrake_pf.problem.geometry import bounding_box, cell_coordinates
from firedrake_pf.reporting.picture import CrackSurface

#: The run of each demo whose last crack is drawn, and the part of the body to show.
CRACKS = {
    "notched_tension": ("plain", {}),
    "notched_shear": ("plain", {}),
    "l_panel": ("plain", {}),
    "notched_beam": ("plain", {}),
    "adaptive_shear": ("run", {}),
    "holed_plate": ("run", {}),
    "three_holes": ("notch_6", {"xlim": (-9, 1)}),
    "twisting_crack": ("run", {}),
    "pressurised_crack": ("ell_0.04", {"xlim": (-1.5, 1.5), "ylim": (-1, 1)}),
    "fluid_cracks": ("run", {"xlim": (5, 19), "ylim": (6.75, 17.25)}),
    "brazilian_disc": ("run", {}),
    "hertz_cone": ("run", {"xlim": (0, 3), "ylim": (18.5, 20)}),
    "wing_cracks": ("run", {}),
    "wood": ("grain_35", {}),
    "cohesive_panel": ("run", {}),
    "gypsum": ("turned", {}),
    "shear_bands": ("yield_0.3", {}),
    "necking_bar": ("run", {"ylim": (-2, 8)}),
    "compact_tension": ("run", {}),
    "rubber_strip": ("run", {}),
    "thermal_shock": ("quench", {}),
    "kalthoff": ("run", {}),
    "thin_film": ("run", {}),
}
#: The others show their own figure.
FIGURES = {"size_effect": "size_effect", "paris_law": "paris", "microstructure": "concrete", "hydrogen": "hydrogen"}

folder = Path(__file__).parent / "images" / "gallery"
folder.mkdir(exist_ok=True)
for demo, (run, view) in CRACKS.items():
    beta, figure = pf.Results(Path("out", demo, run)).fields(-1)[1], Figure(figsize=(3.2, 2.4))
    box = bounding_box(beta.comm, cell_coordinates(beta.function_space()))
    if box.shape[1] == 3:
        CrackSurface(beta).draw(figure.add_axes((0, 0, 1, 1), projection="3d"))
    else:
        pf.plot_damage(beta, ax := figure.add_axes((0, 0, 1, 1)), colorbar=False)
        ax.set(**view)
        ax.set_axis_off()
    figure.savefig(folder / f"{demo}.png", dpi=90, bbox_inches="tight", pad_inches=0.02)
for demo, name in FIGURES.items():
    (folder / f"{demo}.png").write_bytes(Path("out", demo, f"{name}.png").read_bytes())
