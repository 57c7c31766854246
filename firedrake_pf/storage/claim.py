"""Who may write to an output folder."""

import fcntl
import time
from contextlib import suppress
from pathlib import Path
from typing import IO

from ..errors import InputError
from .checkpoints import Checkpoints
from .history import read_run, refuse_later_format

_LOCK_PATIENCE = 10.0  # seconds; the ranks of a killed run take a moment to die
_RESULTS = ("history.csv", "discarded.csv", "fields.pvd", "summary.png")


class Claim:
    """A run's hold on its folder. Use it on one rank."""

    def __init__(self, folder: Path, checkpoints: Checkpoints, resume: bool, overwrite: bool) -> None:
        self.folder, self._checkpoints = folder, checkpoints
        self._may_resume, self._may_overwrite = resume, overwrite
        self._lock: IO | None = None

    def take(self) -> bool:
        """Lock the folder, and clear it unless it is to be resumed. Returns whether it is."""
        folder, checkpoints = self.folder, self._checkpoints
        if folder.exists() and not folder.is_dir():
            raise InputError(f"The output {folder} is a file. Name a folder.")
        self._inspect()
        checkpoints.folder.mkdir(parents=True, exist_ok=True)
        self._acquire_lock()
        if self._inspect():  # again, as the lock's last holder may have written since
            return True
        for path in (*(folder / name for name in _RESULTS), checkpoints.index_file):
            path.unlink(missing_ok=True)
        return False

    def release(self) -> None:
        """Let others have the folder."""
        if self._lock is not None:
            self._lock.close()

    def _inspect(self) -> bool:
        """Whether there is a run to resume. Refuses a folder with results that would be lost."""
        if self._may_overwrite:
            return False
        folder, checkpoints = self.folder, self._checkpoints
        if checkpoints.index_file.exists():
            if self._may_resume:
                refuse_later_format(folder)
                return True
            raise InputError(
                f"{folder} holds an earlier run. Pass resume=True to go on with it, overwrite=True to replace it, "
                "or another output folder."
            )
        found = [folder / name for name in _RESULTS if (folder / name).exists()]
        try:
            read_run(folder)  # then a run of ours was stopped before its first save, and left no results
        except InputError:
            found += [path for path in (folder / "run.json", checkpoints.mesh_file(0)) if path.exists()]
        if found:
            raise InputError(
                f"{found[0]} exists, and there is no checkpoint to resume from. Pass overwrite=True to replace it, "
                "or another output folder."
            )
        return False

    def _acquire_lock(self) -> None:
        self._lock = (self._checkpoints.folder / "lock").open("a")
        deadline = time.monotonic() + _LOCK_PATIENCE
        with suppress(OSError):  # some cluster file systems have no locks
            while True:
                with suppress(BlockingIOError):
                    return fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if time.monotonic() > deadline:
                    raise InputError(f"Another run is writing to {self.folder}. Stop it, or use another folder.")
                time.sleep(0.1)
