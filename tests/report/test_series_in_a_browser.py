"""The pages of a series and of all samples, made from exact fields."""

import json
from dataclasses import replace

import numpy as np
import pytest
from exact import FCC, crystal_with, exact_result

from mrbcdi import store
from mrbcdi.analysis.series import Series, State, compare_states
from mrbcdi.analysis.surface import measure_surface
from mrbcdi.config.series import Axis
from mrbcdi.report.overview import DEFECTS, NUMBERS, write_overview
from mrbcdi.report.series import findings, write_series_report
from mrbcdi.result.fields import save_reconstruction
from mrbcdi.result.interior import find_interior
from mrbcdi.solve.verdict import EVERYTHING
from mrbcdi.uncertainty.error_bars import ErrorBars

NAMES = [f"pt-{number}" for number in range(8, 13)]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """The strain doubles after the second state, and the last has not converged."""
    folder, states = tmp_path_factory.mktemp("results"), {}
    for name, turns, resolution in zip(NAMES, (0.3, 0.3, 0.6, 0.6, 0.6), (9, 100, 20, 30, 40), strict=True):
        result = exact_result(crystal_with(size_nm=200, phase_turns=turns), FCC[:1], side=20)
        sd = np.full(result.projected_strain.shape, 1e-5)
        errors = ErrorBars(sd[0], sd, find_interior(result), 0.1, 1e-5, 0.1)
        errors = replace(errors, strain_noise=0 * sd, strain_bias=0 * sd, model_strain_sd=sd[..., 0, 0, 0])
        states[name] = State(result, errors, measure_surface(result, errors))
        summary = dict.fromkeys(NUMBERS, 1e-4) | dict.fromkeys(DEFECTS, ()) | {"size_nm": [1, 2, 3]}
        summary |= {"resolution_nm": resolution, "converged": name != NAMES[-1], "advice": "Fine."}
        summary |= {
            "verdict": "The starts <differ>.",
            "trust": {key: {"grade": "good", "why": ""} for key in EVERYTHING},
        }
        save_reconstruction(folder / name / "reconstruction.zarr", result)
        (folder / name / "summary.json").write_text(json.dumps(summary))
    (folder / "pt").mkdir()
    axis, failed = Axis(name="potential", unit="V", values=[0.1, 0.2, 0.3, 0.4, 0.5]), {"pt-13": "No <peak>."}
    store.save(folder / "pt/series.zarr", series := compare_states(states, axis), {})
    write_series_report(folder / "pt", series, failed)
    write_overview(folder, ["pt-13", *NAMES], {"pt": NAMES}, failed)
    return folder


def test_the_series_names_what_changed_once_and_its_film_follows_the_slider_and_the_links(results, open_page):
    page = open_page((results / "pt" / "report.html").read_text("utf-8"))
    assert "The local strain differs: 0.3\xa0V to 0.4\xa0V." in page.inner_text("#verdict")
    assert page.inner_text("#failing").splitlines()[1:] == [
        "pt-12: The starts <differ>.",
        "pt-13 failed, and is left out. No <peak>.",
    ]
    last = page.get_attribute("#film img", "src")
    page.fill("#state", "1")
    assert (
        page.inner_text("#caption").startswith("0.2\xa0V, pt-9")
        and page.get_attribute("#film img", "src") != last
    )
    page.click("#play")
    page.wait_for_function("() => caption.textContent.includes('not converged')")
    page.click("text=pt-10")
    page.wait_for_function("() => caption.textContent.includes('pt-10') && play.textContent == 'Play'")
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_states_are_named_where_the_axis_turns_back(results):
    cycle = replace(store.load(results / "pt/series.zarr", Series), axis_values=[0.1, 0.2, 0.3, 0.2, 0.1])
    assert (
        findings(cycle, [False] * 5)[0] == "The local strain differs: 0.3\xa0V (pt-10) to 0.1\xa0V (pt-12)."
    )


def test_the_overview_sorts_by_value_with_the_failed_last(results, open_page):
    page = open_page((results / "index.html").read_text("utf-8"))
    for order in ([8, 10, 11, 12, 9, 13], [9, 12, 11, 10, 8, 13]):
        page.click("button:has-text('Resolution')")
        assert page.locator("tbody td:nth-child(2)").all_inner_texts() == [f"pt-{number}" for number in order]
    assert "No <peak>." in page.inner_text(".failed")
    assert page.get_attribute("text=pt-10", "href") == "pt/report.html#pt-10"
