"""What is damaged in a folder is refused or written anew, and all that a user names or keeps is written as it is."""

import csv

import h5py
import numpy as np
import pytest
from bodies import evolve, metal, square
from firedrake import COMM_WORLD, Function, TensorFunctionSpace, UnitSquareMesh, VectorFunctionSpace, dx
from test_output import listed, point_data
from test_stored import cracked

import firedrake_pf as pf
from firedrake_pf.parallel import on_root
from firedrake_pf.storage import folder as run_folder


def flip(path, place=None):
    content = bytearray(path.read_bytes())
    content[place or len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("name", ["states-000000.h5", "mesh.h5", "index.npz"])
def test_one_wrong_bit_in_a_checkpoint_is_refused(name, folder):
    def damage():
        path, place = folder / "checkpoints" / name, None
        if name.startswith("states"):
            with h5py.File(path) as file:
                place = file["u"].id.get_offset()
        flip(path, place)

    evolve(square(), [0.1, 0.2], output=folder)
    on_root(COMM_WORLD, damage)
    for use in (lambda: evolve(square(), [0.1, 0.2, 0.3], output=folder, resume=True), lambda: pf.Results(folder)):
        with pytest.raises(pf.InputError, match=f"{name} is missing or damaged"):
            use()


@pytest.mark.ranks(1, 2)
@pytest.mark.series
def test_the_files_that_derive_from_the_checkpoints_are_written_anew(folder):
    def run():
        solver = pf.AdaptiveSolver(cracked, UnitSquareMesh(4, 4), size=0.04)
        return pf.evolve(solver, [0.6, 2.5], output=folder, resume=True, progress=False)

    def damages():
        files = [next(file.parent.glob(f"{file.stem}*.vtu")) for _, file in listed(folder)]
        return files, [point_data(file, "damage").max() for _, file in listed(folder)] if COMM_WORLD.size == 1 else []

    def damage():
        for path in (
            *damages()[0],
            *(folder / name for name in ("run.json", "history.csv", "fields.pvd", "summary.png")),
        ):
            path.write_bytes(path.read_bytes()[:300])

    history, before = run(), on_root(COMM_WORLD, damages)[1]
    on_root(COMM_WORLD, damage)
    run()
    np.testing.assert_equal(dict(pf.History.load(folder)), dict(history))
    files, after = on_root(COMM_WORLD, damages)
    assert history["cells"][0] < history["cells"][1] and after == before
    assert all(path.stat().st_size > 300 for path in (*files, folder / "summary.png"))


def test_a_field_of_any_shape_is_written(folder):
    process, mesh = pf.Process(), UnitSquareMesh(3, 3)
    spaces = {
        "voigt": VectorFunctionSpace(mesh, "DG", 0, dim=4),
        "slips": TensorFunctionSpace(mesh, "CG", 1, shape=(2, 3)),
        "moduli": TensorFunctionSpace(mesh, "DG", 1, shape=(2, 2, 2)),
        "symmetric": TensorFunctionSpace(mesh, "DG", 0, symmetry=True),
    }
    process.fields = {name: Function(space) for name, space in spaces.items()}
    for field in process.fields.values():
        field.dat.data.reshape(len(field.dat.data), -1)[:] = np.arange(field.function_space().block_size)
    evolve(square(mesh, options=lambda *_: {"processes": process}), [0.1], output=folder)
    for name, value in {"voigt_3": 3, "slips_1_0": 3, "moduli_1_1_1": 7}.items():
        np.testing.assert_allclose(point_data(listed(folder)[0][1], name), value)


def test_the_plastic_strain_that_is_shown_is_never_negative(folder):
    evolve(metal(UnitSquareMesh(10, 10), 0.4), [0.3, 0.5], output=folder)
    shown = point_data(listed(folder)[-1][1], "equivalent_plastic_strain")
    assert shown.min() == 0 and shown.max() > 0.1


@pytest.mark.parametrize("error", [KeyboardInterrupt, None], ids=["Ctrl-C", "as it goes"])
def test_a_run_that_does_not_end_has_its_picture(error, folder, monkeypatch):
    def update(t):
        if t > 0.25:
            seen.append((folder / "summary.png").exists())
            raise KeyboardInterrupt

    if not error:
        monkeypatch.setattr(run_folder, "FIRST_PICTURE", 0)
        monkeypatch.setattr(run_folder, "SAVE_INTERVAL", 0)
    seen = []
    with pytest.raises(KeyboardInterrupt):
        evolve(square(options=lambda *_: {"update": update}), [0.1, 0.2, 0.3], output=folder)
    assert (folder / "summary.png").exists() and seen == [not error]


def test_names_stay_text_in_figures_and_tables(folder):
    def named(u, beta, t):
        return {"measures": dict.fromkeys(["=1+1", "-slip", "'@a", "$\\oops$"], beta * dx)}

    problem = square(options=named)
    names = {"reactions": {"top$a_b_c$": problem.supports.bcs[-1]}, "measures": problem.measures}
    problem = pf.FractureProblem(problem.model, problem.u, problem.beta, problem.t, problem.supports.bcs, **names)
    history = evolve(problem, [0.1, 0.2], output=folder)
    with open(folder / "history.csv") as file:
        assert next(csv.reader(file))[-4:-1] == ["'=1+1", "'-slip", "''@a"]
    assert pf.History.load(folder).keys() == history.keys()
    pf.plot_force(history, x="$\\oops$").figure.canvas.draw()
