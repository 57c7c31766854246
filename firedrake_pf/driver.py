"""``evolve``, which wires the solver, the backtracking controller and the output together."""

import os
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

import numpy as np

from .errors import ConvergenceError, FractureError, InputError, OutputError, require_count, require_instance
from .evolution.backtracking import Backtracking, Controller
from .storage.history import History
from .interrupts import deferred_interrupts
from .evolution.landscape import FractureLandscape
from .storage.recording import Recording, TemporaryRecording
from .storage.folder import RunFolder
from .reporting.progress import Progress
from .reporting.report import closing_lines
from .parallel import anywhere, shared_errors, warn
from .problem.assembly import values
from .problem.checks import check_damage
from .solvers.solver import FractureSolver

_TEST_ONLY = Backtracking(max_depth=0, bounds="lifted")


def evolve(
    solver: FractureSolver,
    times: Iterable[float],
    *,
    backtracking: Backtracking | None = None,
    output: str | os.PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    fields_every: int = 1,
    progress: bool = True,
) -> History:
    """Solve at every load in turn, from the damage that ``beta`` holds, and leave the last state in the fields.

    Parameters
    ----------
    solver
        The solver of a problem.
    times
        The values of ``t``. They may go down as well as up.
    backtracking
        How to test the energies and rewind. Without it, the lifted bounds are recorded and nothing is rewound.
    output
        A folder for the history, the fields, a summary figure and the checkpoints.
    resume
        Go on from what the folder holds, if it holds anything. ``times`` may have been extended.
    overwrite
        Replace the results that the folder holds.
    fields_every
        Write every so many steps, and the last, to ``fields.pvd``; 0 writes none. Checkpoints keep every step.
    progress
        Whether to print the progress and the closing lines.

    Raises
    ------
    ConvergenceError
        With the accepted steps in its ``history``, and saved in ``output``.
    """
    loads = _checked(solver, times, backtracking)
    # Scripts often give these on the first rank alone.
    comm = solver.problem.comm
    output, resume, overwrite, fields_every, progress = comm.bcast((output, resume, overwrite, fields_every, progress))
    require_count("fields_every", fields_every, 0)
    if resume and (output is None or overwrite):
        raise InputError("resume=True needs an output folder to go on from, and cannot go with overwrite=True.")
    if output is not None:
        folder = Path(comm.bcast(os.path.abspath(output)))
        recording: Recording = RunFolder(solver, loads, backtracking, folder, fields_every, resume, overwrite)
    else:
        recording = Recording(solver) if backtracking is None else TemporaryRecording(solver)

    with closing(recording):
        done = len(recording.open())
        with closing(Progress(comm, len(loads), done, progress)) as display:
            if done:
                display.say(f"Resuming {output}, which has {done} of {len(loads)} steps.")
            _run(solver, loads, backtracking, recording, display)
    history = recording.path.history()
    saved = [] if output is None else [f"Results are in {output}"]
    display.say(*closing_lines(history, backtracking or _TEST_ONLY), *saved)
    return history


def _checked(solver: FractureSolver, times: Iterable[float], backtracking: Backtracking | None) -> np.ndarray:
    """The loads as an array, once nothing stands in the way of the run. Leaves ``t`` at the first."""
    require_instance("solver", solver, FractureSolver, "FractureSolver(problem)")
    problem = solver.problem
    with shared_errors(problem.comm):
        try:
            loads = np.array(list(times), dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                f"times must be a sequence of loads, such as np.linspace(0, 1, 11), not {times!r}."
            ) from None
        if loads.ndim != 1 or loads.size == 0:
            raise InputError(f"times is {'not flat' if loads.size else 'empty'}. Give a sequence of at least one load.")
        if not np.isfinite(loads).all():
            raise InputError(
                f"times must be finite, but entry {np.argmin(np.isfinite(loads))} is not. Check the loads."
            )
    if anywhere(problem.comm, not np.array_equal(loads, problem.comm.bcast(loads))):
        raise InputError("times differs between the ranks. Give all of them the same loads.")
    if backtracking is not None:
        require_instance("backtracking", backtracking, Backtracking, "Backtracking()")
        if problem.load is not None:
            raise InputError(
                "Backtracking is refused under prescribed forces (load): they do almost unbounded work on a broken "
                "body, so the global minimum is to break at once. Prescribe displacements, or leave backtracking out."
            )
    check_damage(problem.comm, values(problem.beta), "initial damage")
    problem.set_load(float(loads[0]))
    problem.check_material()
    return loads


def _run(
    solver: FractureSolver,
    loads: np.ndarray,
    backtracking: Backtracking | None,
    recording: Recording,
    display: Progress,
) -> None:
    """Complete the path, and save it however the run ends."""
    comm, path = solver.problem.comm, recording.path
    landscape = FractureLandscape(solver, loads, path.states[-1])
    controller = Controller(landscape, path, backtracking or _TEST_ONLY)

    def conclude(status: str) -> None:
        recording.save(status)
        landscape.settle(path.state(len(path) - 1))
        if len(path) and status != "interrupted":
            recording.summarise()

    with deferred_interrupts(comm) as check_signals:
        solver.monitors.append(check_signals)
        try:
            while len(path) < len(loads):
                step = controller.advance().step
                recording.record()
                display.show(path)
                if backtracking is not None and path.violations[step] and not path.violations[step - 1]:
                    warn(comm, _violation_notice(step, loads[step], path.violations[step], backtracking))
        except (KeyboardInterrupt, SystemExit):
            conclude("interrupted")
            raise
        except Exception as error:
            if isinstance(error, ConvergenceError):
                error.history = path.history()
            # Saving is collective, so it is safe only after errors that all ranks are known to share.
            if (comm.size == 1 or isinstance(error, FractureError)) and not isinstance(error, OutputError):
                try:
                    conclude("failed")
                except OutputError as second:
                    error.add_note(f"The last steps could not be saved either. {second}")
            raise
        finally:
            solver.monitors.remove(check_signals)
        conclude("finished")
        check_signals()


def _violation_notice(step: int, load: float, violation: float, backtracking: Backtracking) -> str:
    cause = "solving again found no lower state"
    if backtracking.max_depth is not None:
        cause = f"no rewind within max_depth = {backtracking.max_depth} mends it"
    return (
        f"Step {step} at t = {load:.6g} is accepted although it violates the energy bounds by {violation:.3g}: "
        f"{cause}. The column bounds_met flags it, and any steps that follow it in violation."
    )
