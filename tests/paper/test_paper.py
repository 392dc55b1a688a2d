"""The target `paper`: its samples, and its whole workflow on tiny crystals."""

import re
import shutil

import h5py
import numpy as np
import pytest
from conftest import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

from mrbcdi import store
from mrbcdi.config.load import validate
from mrbcdi.config.paper import Paper
from mrbcdi.config.paper_samples import paper_samples, sample_names
from mrbcdi.config.simulated import Simulated
from mrbcdi.config.solver import DEFAULT_PLAN, PRESETS, Solver
from mrbcdi.errors import MrbcdiError
from mrbcdi.lattice import mutual_orthogonality
from mrbcdi.paper.catalogue import FIGURES
from mrbcdi.paper.outcome import Timing, fit_time
from mrbcdi.paper.study import Study
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.simulate.scans import simulate

TINY = {"size_nm": 150, "reflections": 3, "window": [28, 28, 28], "oversampling": 2.6, "peak_counts": 1e4}


def samples_for(config):
    paper = validate({"samples": {"own": {"simulated": {}}}} | config).paper
    return paper_samples(ROOT / "config" / "paper.yaml", paper, config)


def write_prepared(path, experiment):
    with h5py.File(path, "w") as file:
        file.create_group("global").attrs.update(
            lattice_parms=experiment.lattice, Rcryst=experiment.orientation
        )
        file.create_group("scans").attrs["successful_scans"] = range(len(experiment.scans))
        for number, scan in enumerate(experiment.scans):
            group = file.create_group(f"scans/dataset_{number}")
            real = -np.linalg.inv(scan.steps).T / scan.counts.shape
            group.attrs.update(
                peak=scan.g / 10, miller_idx=scan.hkl, RtoBragg=np.eye(3), Bdet=np.eye(3), Breal=real
            )
            group["signal"] = scan.counts


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.integers(0, 2**32), st.tuples(*[st.integers(1, 512)] * 3))
def test_the_orthogonality_of_a_conjugate_basis_follows_from_the_three_angles(seed, window):
    reciprocal = np.random.default_rng(seed).normal(size=(3, 3))
    real = np.linalg.inv(reciprocal).T / window
    units = (reciprocal / np.linalg.norm(reciprocal, axis=0)).T
    normals = np.cross(np.roll(units, -1, 0), np.roll(units, -2, 0))
    sines = np.linalg.norm(normals, axis=1)
    cosines = (units * normals).sum(1) / sines
    assert sines * cosines == pytest.approx(mutual_orthogonality(reciprocal))
    assert mutual_orthogonality(real) == pytest.approx(abs(cosines).prod() / mutual_orthogonality(reciprocal))


def test_the_gold_crystals_have_the_stated_span_and_burgers_vectors():
    samples = samples_for({})
    gold, screws = (
        make_crystal(s.simulated, s.lattice, s.orientation)
        for s in map(samples.get, ("paper-gold", "paper-screws"))
    )
    assert np.ptp(gold.corners(), axis=0) / 12 == pytest.approx((39, 39, 40), abs=0.2)
    assert np.abs(gold.u(gold.points()[0])).max() < 0.1 * 0.4078
    lengths = [np.linalg.norm(line.burgers) for line in screws.lines]
    assert lengths == pytest.approx(0.4078 / np.sqrt([3, 8]))
    assert screws.lines[0].frame[2] @ screws.lines[1].frame[2] == pytest.approx(0, abs=1e-9)
    assert all(screws.inside(line.point[None]) for line in screws.lines)


def test_one_setting_switches_the_plans_and_keeps_the_results_apart():
    fast, published = samples_for({"seed": 3}), samples_for({"paper": {"plans": "published"}})
    assert {(sample.plan, sample.seed) for sample in fast.values()} == {(DEFAULT_PLAN, 3)}
    assert [sample.plan for sample in published.values()] == [PRESETS[f"table-{n}"] for n in (1, 2, 2, 3)]
    assert not fast.keys() & published.keys()
    names = sample_names(Paper(plans="published"), listed=["paper-sic"])
    assert (names["gold"], names["sic"]) == ("paper-gold-published", "paper-sic")


def test_the_authors_sic_is_fitted_as_a_measurement_unless_the_config_says_otherwise():
    paper = {"paper": {"sic": {"path": __file__}, "gold": {"path": __file__}}}
    samples = samples_for(paper | {"solver": {"fit_beam": "auto"}})
    assert (samples["paper-sic"].solver.fit_offsets, samples["paper-sic"].solver.fit_beam) == (True, True)
    assert samples["paper-gold"].solver == Solver()
    assert samples_for(paper | {"solver": {"fit_beam": False}})["paper-sic"].solver.fit_beam is False


def test_a_crystal_given_twice_is_refused():
    with pytest.raises(MrbcdiError, match=r"paper\.sic and samples\.paper-sic both"):
        validate({"samples": {"paper-sic": {"simulated": {}}}, "paper": {"sic": {"path": __file__}}})


def test_peak_counts_must_match_the_reflections():
    with pytest.raises(MrbcdiError, match="peak_counts lists 2 values for 5 reflections"):
        validate({"samples": {"gold": {"simulated": {"peak_counts": [1e3, 1e4]}}}})


def test_the_run_time_is_the_slowest_start_and_the_later_epochs(tmp_path):
    for name, seconds in {"start_1": 4, "start_2": 7, "epoch_2": 10}.items():
        (tmp_path / f"{name}.log").write_text(f"misfit 0.1\ndone in {seconds}.0 s\n")
    assert fit_time(tmp_path, 2, 2) == Timing(17, resumed=False)
    assert fit_time(tmp_path, 2, 3) is None
    (tmp_path / "epoch_3.log").write_text("carrying on from the checkpoint\ndone in 1.0 s\n")
    assert fit_time(tmp_path, 2, 3) == Timing(18, resumed=True)


def test_an_authors_file_takes_the_place_of_a_simulation(project):
    project.folder.mkdir()
    write_prepared(project.folder / "SiC.h5", simulate(Simulated(**TINY))[1])
    project.config = {"paper": {"sic": {"path": "SiC.h5"}}}
    jobs = project.planned("paper", "--config", "paper={plans: published}")
    assert {"paper-sic-published/load", "paper-sic-published/epoch_9", "paper-gold-published/simulate"} <= {
        *jobs
    }
    assert not {"paper-sic-published/simulate", "paper-gold-published/start_2", "gold/simulate"} & {*jobs}


@pytest.mark.long
def test_the_workflow_makes_all_23_figures_and_the_page(project):
    """The screws come from a file, SiC goes through raw files, and one crystal has a published plan."""
    project.folder.mkdir()
    write_prepared(project.folder / "screws.h5", simulate(Simulated(**TINY))[1])
    raw = TINY | {
        "window": [28, 32, 32],
        "peak_counts": [1e4, 2e4, 4e4],
        "raw": {},
        "shape": "d-shaped",
        "aligned": True,
    }
    project.config = {
        "search": {"starts": 1, "attempts": 1},
        "plan": [{"iterations": 15}],
        "analysis": {"phase_retrieval": {"trials": 0, "recipe": [{"algorithm": "er", "iterations": 20}]}},
        "samples": {
            "paper-gold": {"simulated": TINY, "grid": {"box_voxels": 18}},
            "paper-screws": {"prepared": {"path": "screws.h5"}},
            "paper-perfect-screws": {"simulated": TINY, "plan": [{"iterations": 5, "published": {}}]},
            "paper-sic": {"simulated": raw},
        },
    }
    project.run("paper", "results/paper-gold/figures/phase_retrieval.png", "--cores", "2")

    folder = project.folder / "results" / "paper"
    assert len(FIGURES) == len(set(FIGURES)) == 23
    for name in FIGURES:
        assert (folder / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    page = re.sub(r'base64,[^"]+', "", (folder / "index.html").read_text(encoding="utf-8"))
    assert f"<td>389,349</td><td>{4 * 18**3 + 3:,}</td>" in page
    captions = " ".join(re.findall("<figcaption>.*", page))
    assert captions.count("SiC (simulated stand-in).") == captions.count("two screws (from file).") == 5

    gold, sic = (
        store.load(folder.parent / f"paper-{name}/stages/study.zarr", Study) for name in ("gold", "sic")
    )
    assert sic.counts.peak_counts == pytest.approx([1e4, 2e4, 4e4], rel=0.35)
    inside = gold.support & (gold.truth.density > 0.5)
    assert inside.sum() > 0.8 * gold.support.sum()
    misses = (gold.displacement - gold.truth.displacement)[:, inside]
    assert misses.std() < 0.4 * gold.truth.displacement[:, inside].std()

    shutil.rmtree(folder / "figures")
    assert {*project.planned("paper")} == {"paper/index", *(f"paper/figure_{name}" for name in FIGURES)}
