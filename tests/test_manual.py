"""The manual's code runs as printed, and its links lead somewhere."""

import re
import sys

import numpy as np
import pytest
from bodies import breaking_load, evolve, square
from processes import ROOT, run

import firedrake_pf as pf

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), flags=re.DOTALL)


def test_readme_script_predicts_a_crack_through_a_hole(folder, monkeypatch):
    monkeypatch.delenv("PYOP2_CFLAGS", raising=False)  # so that it is compiled as a user's is
    (script,) = blocks("README.md", "python")
    run([sys.executable, "-c", script], cwd=folder)
    results = pf.Results(folder / "out" / "plate")
    x, y = results.mesh.coordinates.dat.data_ro[results.fields(-1)[1].dat.data_ro > 0.9].T
    assert np.hypot(x - 0.45, y - 0.58).min() < 0.071 and x.max() == 1
    assert results.history["cells"][-1] > 5 * results.history["cells"][0]


def test_the_first_releases_readme_script_breaks_the_plate(folder):
    script = (ROOT / "tests" / "stored" / "readme_25f382d.txt").read_text()
    output = run([sys.executable, "-c", script], cwd=folder)
    assert "Every step met the equilibrated energy bounds" in output
    # It broke between these loads, with cells that added about a fifth to the toughness.
    assert 5.1e-3 <= breaking_load(pf.History.load(folder / "out" / "plate")) * 1.2**0.5 <= 5.3e-3


@pytest.mark.slow
def test_tutorial_gives_the_peak_of_a_beam_and_a_crack_that_curves_to_the_load(folder):
    (folder / "beam.geo").write_text(*blocks("docs/tutorial.md", "geo"))
    (folder / "beam.py").write_text("\n".join(blocks("docs/tutorial.md", "python")))
    for command in blocks("docs/tutorial.md", "sh"):
        assert "Warning" not in run([ROOT / command.split()[0], *command.split()[1:]], cwd=folder)
    results = pf.Results(folder / "out" / "beam")
    force, (x, y) = -results.history["force_load_y"], pf.trace_crack(results.fields(-1)[1]).lines[0].T
    assert force[-1] < 0.05 * force.max() and (folder / "out" / "beam" / "curve.png").exists()
    assert x[y.argmin()] == pytest.approx(-15, abs=0.5) and -13 < x[y.argmax()] < 0 and y.max() > 16


def test_the_variants_on_the_model_page_run():
    names = {"pf": pf, "steel": pf.Material(1, 0.3, 2, 2)}
    exec("from firedrake import *\n" + blocks("docs/model.md", "python")[-2], names)
    variants = {name: getattr(names["model"], name) for name in ("split", "crack", "degradation")}
    assert evolve(problem := square(model=variants), [0.5])["surface"][0] > 0
    names |= problem.fields | {"t": problem.t, "bcs": problem.supports.bcs}
    exec(blocks("docs/model.md", "python")[-1], names)
    assert names["problem"].total_energy() > problem.total_energy()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_sections(page):
    for name, section in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
        assert (target := page.parent / name if name else page).exists()
        if section:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert section in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def test_the_gallery_has_every_demo():
    shown = re.findall(r"demos/(\w+)\.py`\n\n!\[", (ROOT / "docs" / "gallery.md").read_text())
    assert sorted([*shown, "all_experiments"]) == sorted(path.stem for path in (ROOT / "demos").glob("*.py"))


def test_api_page_has_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in pf.__all__ if f"`{name}" not in page] == ["__version__"]
