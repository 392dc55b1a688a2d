from pathlib import Path

import pytest

from mrbcdi.pipeline import code

ROOT = Path(__file__).parents[2]
FILES = {
    "script.py": "import numpy\nfrom mrbcdi import store\nfrom mrbcdi.config.sample import Window\n"
    "from mrbcdi.pipeline.job import run\nfrom mrbcdi.report.page import render\n",
    "mrbcdi/__init__.py": "from .solve import fit\n",
    "mrbcdi/store.py": "def save():\n    from .lazy import late\n",
    "mrbcdi/lazy.py": "import mrbcdi.store\nlate = 1\n",
    "mrbcdi/solve.py": "fit = 1\n",
    "mrbcdi/instruments/one.yaml": "pixel_um: 1",
    "mrbcdi/pipeline/job.py": "run = 1\n",
    "mrbcdi/report/page.py": "render = 1\n",
    "mrbcdi/report/templates/page.html": "<p>1</p>",
    "mrbcdi/config/base.py": "LIMIT = 1\nOTHER = 1\n",
    "mrbcdi/config/solver.py": "class Solver:\n    steps = 1\n",
    "mrbcdi/config/sample.py": "from .base import LIMIT\nfrom .solver import Solver\n"
    "@checked(1)\ndef side():\n    return LIMIT\nclass Window:\n    shape = side()\n    bin = 1\n"
    "class Sample:\n    solver: Solver\n    seed = 1\n",
}


def hash_of(folder, files, monkeypatch):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    monkeypatch.setattr(code, "PACKAGE", folder / "mrbcdi")
    return code.code_hash(folder / "script.py")


@pytest.mark.parametrize(
    ("file", "old", "new", "counts"),
    [
        ("script.py", "numpy", "scipy", True),
        ("mrbcdi/lazy.py", "1", "2", True),
        ("mrbcdi/report/templates/page.html", "1", "2", True),
        ("mrbcdi/config/sample.py", "bin = 1", "bin = 2", True),
        ("mrbcdi/config/sample.py", "checked(1)", "checked(2)", True),
        ("mrbcdi/config/base.py", "LIMIT = 1", "LIMIT = 2", True),
        ("mrbcdi/config/base.py", "OTHER = 1", "OTHER = 2", False),
        ("mrbcdi/config/sample.py", "seed = 1", "seed = 2", False),
        ("mrbcdi/config/solver.py", "1", "2", False),
        ("mrbcdi/solve.py", "1", "2", False),
        ("mrbcdi/pipeline/job.py", "1", "2", False),
        ("mrbcdi/store.py", "\n", "\r\n", False),
        ("mrbcdi/store.py", "():", '():  # why\n\n    """What."""', False),
        ("mrbcdi/config/sample.py", "bin = 1", 'bin = (\n1)\n    """How many."""', False),
        ("mrbcdi/lazy.py", "1", "1.0", True),
        ("mrbcdi/instruments/one.yaml", "1", "2", False),  # a job's settings hold its own instrument
    ],
)
def test_an_edit_counts_if_the_script_uses_it(tmp_path, monkeypatch, file, old, new, counts):
    before = hash_of(tmp_path / "before", FILES, monkeypatch)
    after = hash_of(tmp_path / "after", FILES | {file: FILES[file].replace(old, new)}, monkeypatch)
    assert (before != after) == counts


@pytest.mark.parametrize("edited", ["script.py", "mrbcdi/lazy.py", "mrbcdi/report/templates/page.html", None])
def test_a_noted_hash_serves_until_a_file_changes_or_the_note_is_cut(tmp_path, monkeypatch, edited):
    def noted():
        for function in vars(code).values():  # as in a new process
            getattr(function, "cache_clear", lambda: None)()
        return code.noted_hash(tmp_path / "script.py", tmp_path)

    first = hash_of(tmp_path, FILES, monkeypatch)
    assert noted() == noted() == first and not code._parse.cache_info().misses
    path = tmp_path / (edited or "code-script")
    path.write_text(path.read_text() + "\nmore = 1" if edited else path.read_text()[:70])
    assert noted() == code.code_hash(tmp_path / "script.py")
    assert (noted() != first) == bool(edited)


def packages_used(script):
    used = code.code_used(ROOT / "workflow" / "scripts" / f"{script}.py")
    return {path.parent.name for (path, _), text in used.items() if text}


@pytest.mark.parametrize("script", ["simulate", "load", "crop", "crop_scan", "orient", "geometry"])
def test_stages_before_the_fit_use_none_of_its_code(script):
    assert not packages_used(script) & {"instruments", "model", "solve", "result", "uncertainty", "report"}


@pytest.mark.parametrize("script", ["start", "keep_best", "epoch"])
def test_the_fit_uses_no_code_of_readers_or_reports(script):
    assert "solve" in packages_used(script)
    assert not packages_used(script) & {"readers", "simulate", "result", "uncertainty", "report"}
