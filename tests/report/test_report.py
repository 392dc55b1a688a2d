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

import mrbcdi
from mrbcdi import store
from mrbcdi.analysis.stress import measure_stress
from mrbcdi.analysis.surface import measure_surface
from mrbcdi.checkpoint import Checkpoint
from mrbcdi.config.analysis import Report
from mrbcdi.config.sample import Settings
from mrbcdi.config.simulated import Simulated
from mrbcdi.config.solver import Epoch
from mrbcdi.model.predict import predict
from mrbcdi.prepare.geometry import measure_geometry
from mrbcdi.provenance import checksum
from mrbcdi.report.figures import write_figures
from mrbcdi.report.findings import Findings
from mrbcdi.report.frames import frames_figure
from mrbcdi.report.methods import methods_text
from mrbcdi.report.numbers import Measured, by_column, shown, with_error
from mrbcdi.report.page import render_page
from mrbcdi.report.quality import patterns_figure
from mrbcdi.report.scene import Scene
from mrbcdi.report.summary import summarise
from mrbcdi.report.viewer import viewer
from mrbcdi.result.finish import finish
from mrbcdi.simulate.scans import simulate
from mrbcdi.solve.fitting import Fitting, Journal
from mrbcdi.solve.photons import photon_half
from mrbcdi.solve.policy import fit_half, refit, run_epochs, solve
from mrbcdi.uncertainty.flattening import Flattening, Probe
from mrbcdi.uncertainty.halves import measure_uncertainty
from mrbcdi.uncertainty.leave_one_out import leave_one_out, with_scans
from mrbcdi.uncertainty.patterns import compare_patterns
from mrbcdi.validate import compare

SETTINGS = Settings()
FIGURES = (
    "displacement",
    "surface",
    "strain",
    "rotation",
    "facets",
    "depth",
    "stress",
    "errors",
    "resolution",
    "flattening",
    "patterns",
    "frames",
    "residual",
    "convergence",
    "reflection",
    "histograms",
    "surface_strain",
    "projections",
)
WHOLE = (4, True)  # scans, and whether the fit converged
AWKWARD = r"<script>alert(1)</script> & $\frac$ {{ 1 }}"


@pytest.fixture(scope="module")
def run():
    crystal, experiment = simulate(
        Simulated(size_nm=200, window=(36, 36, 36), oversampling=2.5, reflections=4, peak_counts=1e4)
    )
    geometry = measure_geometry(experiment, SETTINGS.grid)
    start = solve(experiment, geometry, Settings(plan=SETTINGS.plan[:1], search={"starts": 1}))
    again = partial(refit, epochs=SETTINGS.plan[1:], fitting=Fitting(geometry))
    fit = run_epochs(experiment, start, SETTINGS.plan, Fitting(geometry))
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
        self.text += data * ("body" in self.tags and "script" not in self.tags)


@pytest.mark.parametrize("mean", [0.5, 30, 500])
def test_the_halves_add_up_and_have_independent_poisson_noise(run, mean):
    scan = run.experiment.scans[0]
    counts = np.random.default_rng(0).poisson(mean, scan.counts.shape) + np.float32(0.25)
    flat = replace(run.experiment, scans=[replace(scan, counts=counts)])
    first, second = (photon_half(flat, half, 0).scans[0].counts.ravel() for half in (1, 2))
    np.testing.assert_array_equal(first + second, counts.ravel())
    np.testing.assert_allclose(np.cov(first, second) / mean, np.eye(2) / 2, atol=0.015)
    assert first.mean() == pytest.approx(second.mean(), abs=0.02 * mean**0.5)


def test_the_claimed_errors_are_within_a_factor_of_two_of_the_true_ones(run):
    result, errors = run.result, run.uncertainty.errors
    true = compare(run.crystal, result.g, result.density, result.displacement, result.strain, result.voxel_nm)
    assert 0.5 < errors.displacement_sd_pm / true.u_pm < 2
    assert 0.5 < errors.strain_sd_rms / true.strain_rms < 2


def test_a_refit_interrupted_in_its_second_epoch_resumes_to_the_same_bits(run, tmp_path):
    class Interrupted(Checkpoint):
        left = 3

        def due(self):
            self.left -= 1
            self.stopping = not self.left
            return self.stopping

    def refitted(checkpoint):
        plan = [Epoch(resolution="coarse", iterations=5)] * 2
        return refit(run.experiment, run.start, plan, Fitting(run.geometry, journal=Journal(checkpoint)))

    with pytest.raises(KeyboardInterrupt):
        refitted(Interrupted(tmp_path / "c.npz", "key"))
    resumed = Interrupted(tmp_path / "c.npz", "key")
    resumed.left = 4  # starting afresh would take all four exact gradients, and be interrupted again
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


@pytest.fixture(scope="module", params=[WHOLE, (1, False), pytest.param((2, True), marks=pytest.mark.long)])
def made(request, run, tmp_path_factory):
    (scans, converged), tmp_path = request.param, tmp_path_factory.mktemp("report")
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
    errors, flattening = uncertainty.errors, Flattening([Probe(30.0, 1e-3, 0.6)])
    surface, stress = measure_surface(result, errors), measure_stress(result, None, (190, 160, 42), errors)
    found = Findings(
        result, experiment, run.geometry, fit, patterns, uncertainty, flattening, surface, stress
    )
    summary = json.loads(json.dumps(summarise(found), allow_nan=False))
    paths = {name: tmp_path / f"{name}.png" for name in FIGURES}
    write_figures(paths, found, Report(dpi=50))
    details, config = {"scans": [{"file": AWKWARD}], "orientation": {"note": AWKWARD}}, {"path": AWKWARD}
    view = viewer(Scene(result, errors=errors, stress=stress, surface=surface))
    methods = methods_text(summary, details, SETTINGS.model_dump(), "1.2")
    html = render_page(AWKWARD, summary, paths, details, config, {"mrbcdi": "1.2"}, view, methods)

    return SimpleNamespace(**locals())


def test_the_page_is_whole_offline_and_honest(made):
    html, scans, summary, config = made.html, made.scans, made.summary, made.config
    page = Page(html := html.replace(made.view["library"], ""))
    assert page.tags.count("img") == len(FIGURES) - (scans < 3) and page.tags.count("script") == 3
    assert all(link.startswith(("data:", "#")) for link in page.links) and not re.search(
        r"url\(|@import", html
    )
    assert page.text.count(AWKWARD) == scans + 8
    assert all(path.with_suffix(".pdf").read_bytes().startswith(b"%PDF") for path in made.paths.values())
    assert ("Not converged" in made.methods) != made.converged and "arXiv:2208.00970" in made.methods
    assert yaml.safe_load(page.text[page.text.index("samples:") :]) == {"samples": {AWKWARD: config}}
    assert page.text.strip().startswith(AWKWARD if made.converged else "Not converged")
    assert "hand is undetermined" in page.text and "table depends on the hand" in page.text
    assert "direction 1" not in page.text and "`" not in page.text
    assert ("displacement is undetermined" in page.text) == (scans < 3)
    assert (summary["mean_strain"][0][0] is None) == (scans < 3)
    assert summary["dislocations"] == [] and summary["resolution_nm"] >= 2 * made.result.voxel_nm


@pytest.mark.parametrize("made", [WHOLE], indirect=True)
def test_the_page_calls_the_hand_known_only_where_it_is_graded_good(made):
    def text(grade):
        trust = made.summary["trust"] | {"hand": {"grade": grade, "why": "For a reason."}}
        summary = made.summary | {"hand_sigma": 9.0, "hand_basis": "refraction", "trust": trust}
        details = {"scans": [{"scan": 1, "also_moving": None}]}
        view = {"data": "", "library": ""}
        return Page(render_page("a", summary, made.paths, details, {}, {}, view, "")).text

    assert "hand is known. For a reason." in text("good")
    assert "hand is in doubt. For a reason." in (said := text("bad")) and "hand is known" not in said
    assert "also moving" not in said and made.summary["trust"]["strain"]["why"] in said[: said.index("Size")]


@pytest.mark.parametrize("made", [WHOLE], indirect=True)
def test_the_methods_say_what_the_fit_began_from_and_name_its_direction(made):
    def said(config, **changes):
        return methods_text(made.summary | changes, {}, SETTINGS.model_dump() | config, "1.2")

    assert said({}).startswith("Simulated scans of") and "began from random starts" in said({})
    assert "began from an earlier result" in said({"start_from": "results/gold"})
    assert "random starts" not in said({}, followed=True)
    one = said({}, scans=made.summary["scans"][:1], direction_names=["[002]"])
    assert one.startswith("A simulated scan of") and "only along [002]." in one and "component" not in one


@pytest.mark.parametrize("made", [WHOLE], indirect=True)
def test_the_figures_of_the_fit_name_their_cuts_and_show_only_what_was_fitted(made):
    labels, scans = list("abcd"), made.experiment.scans
    for rocking_axis in (0, 2):
        first = patterns_figure(made.patterns, rocking_axis, labels).axes[0]
        assert first.get_title() == "measured\nin one frame"
        cut = first.images[0].get_array().filled(np.nan)
        np.testing.assert_array_equal(cut, made.patterns.scans[0].measured[rocking_axis])
    fit = replace(made.fit, terms=[{"flux": np.full(len(scan.frames), 0.1)} for scan in scans])
    panels = frames_figure(scans, fit, made.patterns, labels).axes
    assert len(panels) == 3 * len(scans) and panels[0].get_title() == "Flux"
    assert np.nanmean(panels[0].lines[1].get_ydata()) == pytest.approx(np.exp(0.1))


@pytest.mark.parametrize("made", [WHOLE], indirect=True)
def test_a_folder_has_the_verdict_of_its_summary_while_that_is_current(made, tmp_path):
    stored, sheared = tmp_path / "reconstruction.zarr", "Not converged. The crystal is sheared."
    mrbcdi.save_result(stored, made.result)
    for name in ("uncertainty", "surface", "stress"):
        made_from = {"inputs": {str(stored): checksum(stored)}}
        store.save(tmp_path / "stages" / f"{name}.zarr", getattr(made, name), made_from)
    (tmp_path / "summary.json").write_text(
        json.dumps(made.summary | {"converged": False, "verdict": sheared})
    )
    for path in (tmp_path, stored):
        with pytest.warns(UserWarning, match="sheared"):
            assert not mrbcdi.open_result(path).converged
    with pytest.warns(UserWarning, match="sheared"):
        found = mrbcdi.analyse(tmp_path)
    assert found.result.verdict == sheared and sheared in mrbcdi.view_crystal(found)
    mrbcdi.save_result(stored, replace(made.result, density=made.result.density**2))
    assert mrbcdi.open_result(tmp_path).converged


@pytest.mark.parametrize("made", [WHOLE], indirect=True)
def test_in_a_browser_the_tables_lead_to_the_view_and_fit_on_a4_and_each_figure_has_its_pdf(made, open_page):
    page = open_page(made.html)
    page.wait_for_selector("#slice-z image")
    assert page.inner_text("h1") == AWKWARD
    page.click("[data-place='facet 3']")
    toward = page.evaluate("Object.values(crystal.layout.scene.camera.eye)")
    np.testing.assert_allclose(toward / np.linalg.norm(toward), made.surface.facets[2].normal, atol=1e-6)
    assert page.locator("#crystal .annotation-text-g", has_text="facet 3").count() == 1
    assert page.get_attribute("tr.pointed a", "data-place") == "facet 3"

    with page.expect_download() as download:
        page.click("[download='strain.pdf']")
    assert download.value.path().read_bytes() == made.paths["strain"].with_suffix(".pdf").read_bytes()
    assert page.locator("figure").count() == page.locator("figure .pdf").count()
    assert "energy density" in page.inner_text("#field") and "mJ" not in page.inner_text("body")

    rows = page.locator("tr:has([data-place^=facet])").evaluate_all("rows => rows.map(row => row.innerText)")
    for column in zip(*(row.split("\t") for row in rows), strict=True):
        assert (
            len(
                {
                    len(decimals)
                    for cell in column
                    for decimals in re.findall(r"\d\.?(\d*)", re.sub(r"(?<![.\d])\d+", "0", cell))
                }
            )
            <= 1
        )

    page.emulate_media(media="print")
    page.set_viewport_size({"width": 640, "height": 900})  # A4, with margins of 2 cm
    assert page.locator(".scroll, html").evaluate_all("all => all.every(e => e.scrollWidth <= e.clientWidth)")


@pytest.mark.parametrize(
    ("value", "sd", "text"),
    [
        (14753.2, 1546.6, "14800 ± 1500"),
        (0.5, 0.0123, "0.500 ± 0.012"),
        (6.178e6, 1.1e5, "(6.18 ± 0.11)"),
        (2.0, None, "2"),
    ],
)
def test_a_value_is_rounded_with_its_error(value, sd, text):
    assert with_error(value, sd).split("\N{NARROW NO-BREAK SPACE}")[0] == text


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.012345, "0.0123"), (999.96, "1000"), (-0.0, "0"), (None, "undetermined"), ([[1, 2], [3]], "1, 2; 3")],
)
def test_numbers_in_tables(value, text):
    assert shown(value) == text


@pytest.mark.parametrize(
    ("column", "texts"),
    [
        ([0.5, 0.25, 12.0], ["0.5", "0.2", "12.0"]),
        ([[1.0, 0.0], [0.25, 1e-17]], ["1.00, 0.00", "0.25, 0.00"]),
        ([2.3e6, 3.1e4, None], ["2.30 x 10⁶", "0.03 x 10⁶", "undetermined"]),
        ([Measured(11.04, 3.1), Measured(0.2, 0.43)], ["11.04 ± 3.10", "0.20 ± 0.43"]),
        ([0.66, 4.1e-7, 3], ["0.66", "4.10 x 10⁻⁷", "3"]),
    ],
)
def test_a_column_has_one_format_unless_that_would_hide_a_number(column, texts):
    cells = by_column([[cell] for cell in column], [3])
    assert [" ".join(cell.replace("\N{MULTIPLICATION SIGN}", "x").split()) for (cell,) in cells] == texts


@pytest.mark.long
def test_the_resolution_worsens_as_counts_fall(run):
    def resolution(peak_counts):
        keys = {"size_nm": 200, "window": (36, 36, 36), "oversampling": 2.5, "reflections": 4}
        experiment = simulate(Simulated(**keys, peak_counts=peak_counts))[1]
        fitting = Fitting(run.geometry)  # the same voxels for all
        fit = refit(experiment, run.start, SETTINGS.plan[1:], fitting)
        halves = [fit_half(experiment, half, run.start, fit, SETTINGS, fitting) for half in (1, 2)]
        return measure_uncertainty(
            finish(experiment, run.geometry, fit), experiment, fit, halves, 0
        ).resolution

    dim, dimmer = resolution(2e3), resolution(3e2)
    assert not dim.is_bound and dimmer.nm > 1.2 * dim.nm > 1.2 * run.uncertainty.resolution.nm
    least, less, most = (
        each.fsc[len(each.q) // 2 :].mean() for each in (dimmer, dim, run.uncertainty.resolution)
    )
    assert least < less - 0.1 < most - 0.1
