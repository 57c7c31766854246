"""What backtracking and checkpoints cost on the notched plate, in time and in memory."""

import tempfile

from launch import launch

print("step   run           seconds  in checkpoints    MiB  peak force  broken at")
for step, run in [(1e-4, "backtracking"), (1e-5, "plain"), (1e-5, "backtracking"), (1e-6, "backtracking")]:
    with tempfile.TemporaryDirectory() as folder:
        r = launch("run_plate.py", step, run, folder)
    share = r["checkpoints"] / r["seconds"]
    print(
        f"{step:<7.0e}{run:13}{r['seconds']:8.1f}{share:16.1%}{r['memory']:7.0f}{r['peak']:12.4f}{r['broken']:11.6f}",
        flush=True,
    )
