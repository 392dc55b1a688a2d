"""From a real fit of a small crystal: the refits, the error bars, the summary and the page."""

import json
import re
from dataclasses import replace
from functools import partial
from html.parser import HTMLParser
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

from mrbcdi.checkpoint import Checkpoint
from mrbcdi.config.analysis import Report
from mrbcdi.config.sample import Settings
from mrbcdi.config.simulated import Simulated
from mrbcdi.config.solver import Epoch
from mrbcdi.model.predict import predict
from mrbcdi.prepare.geometry import measure_geometry
from mrbcdi.report.figures import write_figures
from mrbcdi.report.findings import Findings
from mrbcdi.report.page import render_page, shown
from mrbcdi.report.summary import summarise
from mrbcdi.result.finish import finish
from mrbcdi.simulate.scans import simulate
from mrbcdi.solve.epoch import solve
from mrbcdi.solve.fitting import Fitting, Journal
from mrbcdi.uncertainty.flattening import Flattening, Probe
from mrbcdi.uncertainty.halves import measure_uncertainty
from mrbcdi.uncertainty.leave_one_out import leave_one_out
from mrbcdi.uncertainty.patterns import compare_patterns
from mrbcdi.uncertainty.refit import fit_half, photon_half, refit, with_scans
from mrbcdi.validate import compare

SETTINGS = Settings()
FIGURES = (
    "displacement",
    "surface",
    "strain",
    "rotation",
    "errors",
    "resolution",
    "flattening",
    "patterns",
    "frames",
    "convergence",
)
AWKWARD = r"<script>alert(1)</script> & $\frac$ {{ 1 }}"


@pytest.fixture(scope="module")
def run():
    crystal, experiment = simulate(
        Simulated(size_nm=200, window=(36, 36, 36), oversampling=2.5, reflections=4, peak_counts=1e4)
    )
    geometry = measure_geometry(experiment, SETTINGS.grid)
    start = solve(experiment, geometry, Settings(plan=SETTINGS.plan[:1], search={"starts": 1}))
    again = partial(refit, plan=SETTINGS.plan, fitting=Fitting(geometry))
    fit = again(experiment, start)
    halves = [fit_half(experiment, half, start, fit, SETTINGS, Fitting(geometry)) for half in (1, 2)]
    result = finish(experiment, geometry, fit)
    uncertainty = measure_uncertainty(result, experiment, fit, halves, 0)
    return SimpleNamespace(**locals())


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data * ("body" in self.tags)


def test_the_halves_add_up_and_have_independent_poisson_noise(run):
    scan = run.experiment.scans[0]
    counts = np.random.default_rng(0).poisson(20, scan.counts.shape) + np.float32(0.25)
    flat = replace(run.experiment, scans=[replace(scan, counts=counts)])
    first, second = (photon_half(flat, half, 0).scans[0].counts.ravel() for half in (1, 2))
    np.testing.assert_array_equal(first + second, counts.ravel())
    np.testing.assert_allclose(np.cov(first, second), 10 * np.eye(2), atol=0.3)


def test_the_claimed_errors_are_within_a_factor_of_two_of_the_true_ones(run):
    result, errors = run.result, run.uncertainty.errors
    true = compare(run.crystal, result.g, result.density, result.displacement, result.strain, result.voxel_nm)
    assert 0.5 < errors.displacement_sd_pm / true.u_pm < 2
    assert 0.5 < errors.strain_sd_rms / true.strain_rms < 2


def test_a_refit_interrupted_in_its_second_epoch_resumes_to_the_same_bits(run, tmp_path):
    class Interrupted(Checkpoint):
        left = 7

        def due(self):
            self.left -= 1
            self.stopping = not self.left
            return self.stopping

    def refitted(checkpoint):
        plan = [SETTINGS.plan[0]] + [Epoch(resolution="coarse", iterations=5)] * 2
        return refit(run.experiment, run.start, plan, Fitting(run.geometry, journal=Journal(checkpoint)))

    with pytest.raises(KeyboardInterrupt):
        refitted(Interrupted(tmp_path / "c.npz", "key"))
    resumed = Interrupted(tmp_path / "c.npz", "key")
    resumed.left = 10  # starting afresh would take all ten iterations, and be interrupted again
    np.testing.assert_array_equal(refitted(resumed).u, refitted(None).u)


def test_leaving_one_out_predicts_a_good_scan_and_not_a_mirrored_one(run):
    without_first = run.again(*with_scans(run.experiment, run.start, [1, 2, 3]))

    def refit_once(experiment, start):
        """Only the first scan is checked, so the full fit stands in for the other refits."""
        kept = [int(scan.name) - 1 for scan in experiment.scans]
        return with_scans(run.experiment, run.fit, kept)[1] if 0 in kept else without_first

    good, *others = run.experiment.scans
    checks = [
        leave_one_out(
            replace(run.experiment, scans=[scan, *others]), run.start, run.fit, run.result, refit_once
        ).scans[0]
        for scan in (good, replace(good, steps=-good.steps))
    ]
    assert checks[0].misfit < checks[0].predicted_misfit < 3 * checks[0].misfit
    assert 0 < checks[0].phase_change_rad < 0.1
    assert checks[1].predicted_misfit > 3 * checks[0].predicted_misfit


def test_leaving_one_out_needs_four_scans(run):
    experiment, fit = with_scans(run.experiment, run.fit, [0, 1, 2])
    check = leave_one_out(experiment, run.start, fit, run.result, run.again)
    assert check.scans == [] and "four or more" in check.warnings[0]


@pytest.mark.parametrize(("scans", "converged"), [(4, True), (1, False)])
def test_the_page_is_whole_offline_and_honest(run, scans, converged, tmp_path):
    experiment, fit = with_scans(run.experiment, run.fit, list(range(scans)))
    named = [replace(scan, name=AWKWARD) for scan in experiment.scans]
    experiment = replace(experiment, scans=named, warnings=[AWKWARD])
    fit = fit if converged else replace(fit, misfit=[0.5], confirmed=False)
    geometry = replace(run.geometry, sampling=run.geometry.sampling[:scans])
    result, patterns = finish(experiment, geometry, fit), compare_patterns(fit, predict(experiment, fit))
    uncertainty = measure_uncertainty(
        result,
        experiment,
        fit,
        [with_scans(run.experiment, half, list(range(scans)))[1] for half in run.halves],
        0,
    )
    found = Findings(
        result, experiment, run.geometry, fit, patterns, uncertainty, Flattening([Probe(30.0, 1e-3, 0.6)])
    )
    summary = json.loads(json.dumps(summarise(found), allow_nan=False))
    paths = {name: tmp_path / f"{name}.png" for name in FIGURES}
    write_figures(paths, found, Report(dpi=50))
    details, config = {"scans": [{"file": AWKWARD}], "orientation": {"note": AWKWARD}}, {"path": AWKWARD}
    html = render_page("gold", summary, paths, details, config, {"mrbcdi": "1.2"})

    page = Page(html)
    assert page.tags.count("img") == len(FIGURES) and "script" not in page.tags
    assert all(link.startswith("data:") for link in page.links) and not re.search(r"url\(|@import", html)
    assert page.text.count(AWKWARD) == scans + 4
    assert yaml.safe_load(page.text[page.text.index("samples:") :]) == {"samples": {"gold": config}}
    assert page.text.strip().startswith("gold" if converged else "Not converged")
    assert "twin is undetermined" in page.text
    assert ("displacement is undetermined" in page.text) == (scans == 1)
    assert (summary["mean_strain"][0][0] is None) == (scans == 1)
    assert summary["dislocations"] == [] and summary["resolution_nm"] >= 2 * result.voxel_nm


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.012345, "0.0123"), (999.96, "1000"), (-0.0, "0"), (None, "undetermined"), ([[1, 2], [3]], "1, 2; 3")],
)
def test_numbers_in_tables(value, text):
    assert shown(value) == text


def test_the_resolution_is_measured_and_worsens_as_counts_fall(run):
    def resolution(peak_counts):
        keys = {"size_nm": 200, "window": (36, 36, 36), "oversampling": 2.5, "reflections": 4}
        experiment = simulate(Simulated(**keys, peak_counts=peak_counts))[1]
        fitting = Fitting(run.geometry)  # the same voxels for all
        fit = refit(experiment, run.start, SETTINGS.plan, fitting)
        halves = [fit_half(experiment, half, run.start, fit, SETTINGS, fitting) for half in (1, 2)]
        return measure_uncertainty(
            finish(experiment, run.geometry, fit), experiment, fit, halves, 0
        ).resolution

    dim, dimmer = resolution(2e3), resolution(3e2)
    assert not dim.is_bound and dimmer.nm > 1.2 * dim.nm > 1.2 * run.uncertainty.resolution.nm
    assert dimmer.fsc[-1] < dim.fsc[-1] - 0.1 < run.uncertainty.resolution.fsc[-1] - 0.1
