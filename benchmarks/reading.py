"""The time and memory that reading a deck of quadrilaterals takes, each in a process of its own."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from launch import launch

if sys.argv[1:]:
    from cases import peak_memory, timed

    import firedrake_pf as pf

    before = peak_memory()
    print(json.dumps({"seconds": timed(lambda: pf.read_mesh(sys.argv[1]))[1], "memory": peak_memory() - before}))
    sys.exit()

print("    cells  seconds    MiB")
for side in (100, 316, 1000):
    nodes = np.arange(1, (side + 1) ** 2 + 1).reshape(side + 1, -1)
    quads = np.stack([nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]], axis=-1).reshape(-1, 4)
    cards = {
        "*Node": np.column_stack([nodes.ravel(), np.argwhere(nodes)]),
        "*Element, type=CPS4R, elset=body": np.column_stack([np.arange(1, len(quads) + 1), quads]),
        "*Nset, nset=left": nodes[0],
        "*Nset, nset=all, generate": [[1, nodes.size, 1]],
    }
    with tempfile.TemporaryDirectory() as folder, (deck := Path(folder, "square.inp")).open("w") as file:
        for keyword, rows in cards.items():
            np.savetxt(file, rows, "%d", ", ", header=keyword, comments="")
        file.flush()
        result = launch("reading.py", deck)
    print(f"{len(quads):9}{result['seconds']:9.1f}{result['memory']:7.0f}", flush=True)
