"""Runs the README's script, and draws its picture."""

import re
from pathlib import Path

from matplotlib.figure import Figure

import firedrake_pf as pf

docs = Path(__file__).parent
(script,) = re.findall(r"```python\n(.*?)```", (docs.parent / "README.md").read_text(), flags=re.DOTALL)
exec(script, {})

results, figure = pf.Results("out/plate"), Figure(figsize=(12, 3.9), layout="constrained")
history, (coarse, fine, curve) = results.history, figure.subplots(1, 3)
for ax, step, title in ((coarse, 0, "given"), (fine, -1, "found")):
    pf.plot_damage(results.fields(step)[1], ax, colorbar=False, mesh=True)
    ax.set(title=f"{title}: {history['cells'][step]:,} cells", xticks=[], yticks=[])
pf.plot_force(history, curve, marker=".")
curve.set(title=f"{len(history)} steps", xlabel="displacement (mm)", ylabel="force (kN)")
figure.savefig(docs / "images" / "overview.png", dpi=90)
