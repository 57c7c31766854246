"""A progress bar on a terminal, and plain lines elsewhere."""

import os
import sys
import time

from mpi4py import MPI
from tqdm import tqdm

from ..columns import forces_among
from ..evolution.path import Path
from ..evolution.steppers.base import Stepper
from ..parallel import on_root

_LINES = 10  # in a run without a terminal, besides one for each rewind
_SILENCE = 25.0  # seconds after which the next step or sweep gets a line anyway
_PERCENT = "{percentage:3.0f}%|{bar}| [{elapsed}{postfix}]"


def _is_terminal() -> bool:
    """Under ``mpiexec`` the output is a terminal of no width, wherever it goes in the end."""
    try:
        return sys.stdout.isatty() and os.get_terminal_size(sys.stdout.fileno()).columns > 0
    except (OSError, ValueError):  # it has no descriptor to ask
        return sys.stdout.isatty()


class Progress:
    """Shows the load, the force and the rewinds, on the first rank. Collective."""

    def __init__(self, comm: MPI.Comm, path: Path, stepper: Stepper, enabled: bool) -> None:
        self.comm, self.path, self.stepper, self.enabled = comm, path, stepper, enabled
        self._share, self._rewinds, self._last_line = stepper.share(path), path.rewinds, time.monotonic()
        self._bar = None
        if enabled and comm.rank == 0 and _is_terminal():
            total, style = stepper.count or 100, None if stepper.count else _PERCENT
            self._bar = tqdm(
                total=total, initial=round(total * self._share), unit="step", bar_format=style, file=sys.stdout
            )

    def show(self) -> None:
        """Report the path's last step."""
        if self.enabled:
            on_root(self.comm, self._show)

    def show_sweep(self, sweep: int, change: float, entries: dict[str, float]) -> None:
        """Report on a step that takes long."""
        status = "".join(f", {name} = {value:.6g}" for name, value in entries.items())
        if self.enabled:
            on_root(
                self.comm,
                lambda: self._show_sweep(f"step {len(self.path)}, sweep {sweep}: change = {change:.2g}{status}"),
            )

    def say(self, *lines: str) -> None:
        """Print lines above the bar."""
        if self.enabled:
            on_root(self.comm, lambda: self._print("\n".join(lines)))

    def close(self) -> None:
        """Finish the bar. Not collective."""
        if self._bar is not None:
            self._bar.close()

    def _show_sweep(self, status: str) -> None:
        if time.monotonic() - self._last_line > (_SILENCE if self._bar is None else 1):
            (self._print if self._bar is None else self._bar.set_postfix_str)(status)
            self._last_line = time.monotonic()

    def _show(self) -> None:
        path, count = self.path, self.stepper.count
        row, share, rewound = path.rows.row(-1), self.stepper.share(path), path.rewinds != self._rewinds
        forces = [row[name] for name in forces_among(row)]
        force = next((value for value in forces if abs(value) >= 0.99 * max(map(abs, forces))), None)
        entries = [f"{name} = {row[name]:.7g}" for name in self.stepper.columns] + [f"t = {row['t']:.6g}"]
        entries += [] if force is None else [f"force = {force:.5g}"]
        entries += [f"cells = {row['cells']:.0f}"] if "cells" in row else []
        status = ", ".join(entries + [f"rewinds = {path.rewinds}"] * bool(path.rewinds))
        step = f"step {len(path) - 1}" + (f" of {count - 1}" if count else "")
        due = int(share * _LINES + 1e-9) != int(self._share * _LINES + 1e-9)
        if self._bar is not None:
            self._bar.set_postfix_str(status if count else f"{step}, {status}", refresh=False)
            self._bar.update(round(self._bar.total * share) - self._bar.n)
            self._last_line = time.monotonic()
        elif due or rewound or time.monotonic() - self._last_line > _SILENCE:
            self._print(f"{step}{' (rewound)' if rewound else ''}: {status}")
        self._share, self._rewinds = share, path.rewinds

    def _print(self, text: str) -> None:
        tqdm.write(text, file=sys.stdout)
        sys.stdout.flush()
        self._last_line = time.monotonic()
