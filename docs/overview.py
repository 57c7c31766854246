"""Draws the README's picture from the results of `make paper`."""

from pathlib import Path

from matplotlib.figure import Figure

import firedrake_pf as pf

figure = Figure(figsize=(12, 2.7), layout="constrained")
curve, *cracks = figure.subplots(1, 4, width_ratios=[1.35, 1, 1, 1.9])
for name, dashes in (("plain", "--"), ("backtracking", "-")):
    history = pf.History.load(f"out/notched_tension_step1e-05/{name}")
    pf.plot_force(history, curve, label=name, linestyle=dashes, discarded=False)
curve.set(title="notched tension", xlabel="displacement (mm)", ylabel="force (kN)")

runs = {
    "notched shear": ("notched_shear/backtracking", -1),
    "3D L-panel": ("l_panel_paper/backtracking", -1),
    "thermal shock": ("thermal_shock/quench", 69),
}
for ax, (title, (folder, step)) in zip(cracks, runs.items(), strict=True):
    pf.plot_damage(pf.Results(f"out/{folder}").fields(step)[1], ax, colorbar=False)
    ax.set_title(title)
    ax.set_axis_off()
figure.savefig(Path(__file__).with_name("images") / "overview.png", dpi=90)
