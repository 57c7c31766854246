"""A progress bar on a terminal, and plain lines elsewhere."""

import sys
import time

from mpi4py import MPI
from tqdm import tqdm

from ..evolution.path import FracturePath
from ..parallel import on_root

_LINES = 10  # in a run without a terminal, besides one for each rewind
_SILENCE = 30.0  # seconds after which the next step gets a line anyway


class Progress:
    """Shows the load, the force and the rewinds, on the first rank. Collective."""

    def __init__(self, comm: MPI.Comm, steps: int, done: int, enabled: bool) -> None:
        self.comm, self.steps, self.enabled = comm, steps, enabled
        self._done, self._last_line = done, time.monotonic()
        on_terminal = enabled and comm.rank == 0 and sys.stdout.isatty()
        self._bar = tqdm(total=steps, initial=done, unit="step", file=sys.stdout) if on_terminal else None

    def show(self, path: FracturePath) -> None:
        """Report the path's last step."""
        if self.enabled:
            on_root(self.comm, lambda: self._show(path))

    def say(self, *lines: str) -> None:
        """Print lines above the bar."""
        if self.enabled:
            on_root(self.comm, lambda: self._print("\n".join(lines)))

    def close(self) -> None:
        """Finish the bar. Not collective."""
        if self._bar is not None:
            self._bar.close()

    def _show(self, path: FracturePath) -> None:
        row, done = dict(zip(path.columns, path.rows[-1], strict=False)), len(path)
        force = max((value for name, value in row.items() if name.startswith("force_")), key=abs, default=None)
        status = f"t = {row['t']:.6g}, " + ("" if force is None else f"force = {force:.5g}, ")
        status += f"rewinds = {path.rewinds}"
        due = done * _LINES // self.steps != self._done * _LINES // self.steps
        if self._bar is not None:
            self._bar.set_postfix_str(status, refresh=False)
            self._bar.update(done - self._done)
        elif due or done <= self._done or time.monotonic() - self._last_line > _SILENCE:
            self._print(f"step {done - 1} of {self.steps - 1}{' (rewound)' if done <= self._done else ''}: {status}")
        self._done = done

    def _print(self, text: str) -> None:
        tqdm.write(text, file=sys.stdout)
        sys.stdout.flush()
        self._last_line = time.monotonic()
