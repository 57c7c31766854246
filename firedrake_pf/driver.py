"""``evolve``, which wires the solver, the backtracking controller and the output together."""

import os
from collections.abc import Iterable
from contextlib import closing
from itertools import chain
from pathlib import Path

from .backend.arrays import values
from .errors import ConvergenceError, FractureError, InputError, OutputError, require_count, require_instance
from .evolution.backtracking import TEST_ONLY, Backtracking
from .evolution.contract import State
from .evolution.controller import Controller
from .evolution.landscape import FractureLandscape
from .evolution.path import Attempt
from .evolution.refusals import check_processes, check_tools, why_untested
from .evolution.steppers.base import Stepper
from .evolution.steppers.fixed import FixedSteps
from .interrupts import deferred_interrupts
from .parallel import anywhere, largest, shared_errors, warn
from .problem.checks import check_damage
from .problem.measures.gauge import Gauge
from .problem.state import Fields
from .reporting.progress import Progress
from .reporting.report import bounds_lines, closing_lines, saddles_lines
from .reporting.summary import Summary
from .solvers.base import Solver
from .solvers.largeness import warn_of_large_strains
from .solvers.widening import warn_of_wide_cracks
from .storage.folder import Output, RunFolder
from .storage.history import History
from .storage.recording import Recording, TemporaryRecording


def evolve(
    solver: Solver,
    times: Iterable[float] | Stepper,
    *,
    backtracking: Backtracking | None = None,
    output: str | os.PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    fields_every: int = 1,
    progress: bool = True,
    write_stress: bool = False,
) -> History:
    """Solve at every load in turn, from the damage that ``beta`` holds, and leave the last state in the fields.

    Parameters
    ----------
    solver
        The solver of a problem.
    times
        The values of ``t``. They may go down as well as up. ``AutoSteps``, ``FollowPath`` or ``Cycles``
        chooses them itself.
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
    write_stress
        Add the stress, as its mean over each cell, to ``fields.pvd``.

    Raises
    ------
    ConvergenceError
        With the accepted steps in its ``history``, and saved in ``output``.
    """
    stepper = _checked(solver, times, backtracking)
    # Scripts often give these on the first rank alone.
    comm = solver.problem.comm
    output, resume, overwrite = comm.bcast((output, resume, overwrite))
    fields_every, progress, write_stress = comm.bcast((fields_every, progress, write_stress))
    require_count("fields_every", fields_every, 0)
    if resume and (output is None or overwrite):
        raise InputError("resume=True needs an output folder to go on from, and cannot go with overwrite=True.")
    # A prescribed force against t is a straight line, so a gauge says more.
    measures = solver.problem.measures if solver.problem.has_external_forces else {}
    gauges = (name for name, measure in measures.items() if isinstance(measure, Gauge))
    untested = "" if backtracking else why_untested(solver.problem, stepper)
    abscissa, is_timed = next(chain(stepper.columns, gauges), "t"), bool(solver.problem.memory.timed())
    summary = Summary(backtracking or TEST_ONLY, stepper.remark, abscissa, untested, is_timed)
    if output is not None:
        settings = Output(Path(comm.bcast(os.path.abspath(output))), resume, overwrite, fields_every, write_stress)
        recording: Recording = RunFolder(solver, stepper, backtracking, settings, summary)
    elif backtracking is None and solver.refinement() is None:
        recording = Recording(solver, stepper)
    else:
        recording = TemporaryRecording(solver, stepper)

    with closing(recording):
        path = recording.open()
        initial = path.initial
        with closing(Progress(comm, path, stepper, progress)) as display:
            if len(path):
                of = f" of {stepper.count}" if stepper.count else ""
                display.say(f"Resuming {output}, which has {len(path)}{of} steps.")
            _run(solver, stepper, backtracking, not untested, recording, display)
        peak = recording.most_strained()
    check_tools(solver.problem, path)
    history = History.of(path.rows, path.discarded)
    saved = [] if output is None else [f"Results are in {output}"]
    beta, first = values(solver.problem.beta), solver.carry(initial.fields, initial.mesh).beta
    lines = closing_lines(history, largest(comm, beta[beta > first + 1e-3])) + stepper.outcome(path)
    lines += saddles_lines(history, path.rows["_saddles"]) + bounds_lines(history, summary.test, stepper.remark)
    display.say(*lines, *saved)
    if not path.rows["_collapsed"][-1]:
        warn_of_wide_cracks(solver.problem, first)
    warn_of_large_strains(
        solver.problem, solver.carry(Fields(u=peak.fields.u, beta=peak.fields.beta), peak.mesh), peak.load
    )
    for misgiving in filter(None, [stepper.shortfall(path), *solver.problem.memory.misgivings(path.rows)]):
        warn(comm, misgiving)
    return history


def _checked(solver: Solver, times: Iterable[float] | Stepper, backtracking: Backtracking | None) -> Stepper:
    """The stepper, once nothing stands in the way of the run. Leaves ``t`` at the first load."""
    require_instance("solver", solver, Solver, "FractureSolver(problem)")
    problem, comm = solver.problem, solver.problem.comm
    with shared_errors(comm):
        stepper = times if isinstance(times, Stepper) else FixedSteps(times)
    if anywhere(comm, stepper.describe() != comm.bcast(stepper.describe())):
        raise InputError("times differs between the ranks. Give all of them the same loads.")
    if backtracking is not None:
        require_instance("backtracking", backtracking, Backtracking, "Backtracking()")
    check_damage(comm, values(problem.beta), "initial damage")
    entry = State(solver.fields(), {"t": stepper.first_load, "_mesh": solver.mesh_number})
    check_processes(problem, stepper, backtracking is not None)
    try:
        stepper.check(FractureLandscape(solver, entry), backtracking is not None)
    finally:
        solver.restore(entry.fields)
    if backtracking is not None and problem.has_external_forces:
        raise InputError(
            "Backtracking is refused under prescribed forces (load): they do almost unbounded work on a broken "
            "body, so the global minimum is to break at once. Prescribe displacements, or leave backtracking out."
        )
    problem.set_load(stepper.first_load)
    problem.check_material()
    return stepper


def _run(
    solver: Solver,
    stepper: Stepper,
    backtracking: Backtracking | None,
    is_tested: bool,
    recording: Recording,
    display: Progress,
) -> None:
    """Complete the path, and save it however the run ends."""
    comm, path = solver.problem.comm, recording.path
    landscape = FractureLandscape(solver, path.initial, path)
    controller = Controller(landscape, path, stepper, backtracking or TEST_ONLY if is_tested else None)

    def conclude(status: str) -> None:
        recording.save(status)
        landscape.settle(path)
        if len(path):
            recording.summarise()

    def show_sweep(sweep: int, change: float) -> None:
        cells = {name: value for name, value in solver.entries().items() if name == "cells"}
        display.show_sweep(sweep, change, {"t": solver.problem.present_load} | cells)

    with deferred_interrupts(comm, recording.rescue) as check_signals:
        solver.monitors += [check_signals, show_sweep]
        try:
            if controller.tests and not recording.is_whole:
                controller.energies.recount()
            recording.save("running")
            while not stepper.finished(path):
                if attempt := controller.advance():
                    recording.record(controller.settled)
                    display.show()
                    if backtracking is not None and attempt.violation and not path.violations[-2]:
                        warn(comm, _violation_notice(attempt, backtracking))
        except (KeyboardInterrupt, SystemExit):
            conclude("interrupted")
            raise
        except Exception as error:
            if isinstance(error, ConvergenceError):
                error.history = History.of(path.rows, path.discarded)
            # Saving is collective, so it is safe only after errors that all ranks are known to share.
            if (comm.size == 1 or isinstance(error, FractureError)) and not isinstance(error, OutputError):
                try:
                    conclude("failed")
                except OutputError as second:
                    error.add_note(f"The last steps could not be saved either. {second}")
            else:
                recording.rescue()
            raise
        finally:
            solver.monitors.remove(check_signals)
            solver.monitors.remove(show_sweep)
        conclude("finished")
        check_signals()


def _violation_notice(attempt: Attempt, backtracking: Backtracking) -> str:
    cause = "solving again found no lower state"
    if backtracking.max_depth is not None:
        cause = f"no rewind within max_depth = {backtracking.max_depth} mends it"
    return (
        f"Step {attempt.step} at t = {attempt.state.load:.6g} is accepted although it violates the energy bounds by "
        f"{attempt.violation:.3g}: {cause}. The column bounds_met flags it, and any steps that follow it in violation."
    )
