"""The errors that the counts cannot show: the calibration, refraction, and what lies beyond the scans."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from exact import GEOMETRY, exact_fit

import mrbcdi
from mrbcdi.config.measured import Measured
from mrbcdi.config.simulated import Simulated
from mrbcdi.data import voxel_centres
from mrbcdi.model.terms.refraction import open_variances, unit
from mrbcdi.prepare.orient import load_measured
from mrbcdi.result.finish import finish
from mrbcdi.result.unmeasured import unmeasured_share
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.simulate.raw import write_raw

MADE = Simulated(seed=3, size_nm=260, window=(32, 36, 36), oversampling=2.6, reflections=5, phase_turns=0.05)
CRYSTAL = make_crystal(MADE)


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """The scans, given how far from the true one the config puts the direct beam."""
    written = write_raw(tmp_path_factory.mktemp("raw"), MADE)

    @cache
    def load(rows=0, columns=0):
        beam = np.add(written["measured"]["direct_beam"], (rows, columns)).tolist()
        return load_measured(Measured(**written["measured"] | {"direct_beam": beam}), written["lattice"])

    return load


def finished(experiment, scans=5, **terms):
    fit = exact_fit(CRYSTAL, scans, side=28)
    fit = replace(fit, terms=[terms] * scans, effects=dict.fromkeys([*terms, "refraction"], 0.0))
    return finish(replace(experiment, scans=experiment.scans[:scans]), GEOMETRY, fit)


@pytest.mark.parametrize("scans", [1, 3, 5])
@pytest.mark.parametrize("pixels", [(0, 8), (-8, 0), (5, -6)])
def test_the_mean_strains_error_covers_a_misplaced_direct_beam(measured, pixels, scans):
    right, wrong = finished(measured(), scans), finished(measured(*pixels), scans)
    moved = np.abs(wrong.projected_mean_strain - right.projected_mean_strain)
    assert (moved < 2.5 * wrong.projected_mean_strain_sd).all()


def test_spare_reflections_narrow_that_error_unless_they_show_the_beam_to_be_far_off(measured):
    three, five, off = (
        np.linalg.norm(finished(scans, count).projected_mean_strain_sd)
        for scans, count in ((measured(), 3), (measured(), 5), (measured(0, 25), 5))
    )
    assert five < 0.7 * three and off > 3 * five


def test_a_fitted_distance_reaches_the_mean_strain_the_size_and_the_verdict(measured, tmp_path):
    """At the wrong distance, a peak 60 pixels from the direct beam seems to lie 6 further out."""
    scans = measured()
    aside = [60 * scan.steps[:, 2] for scan in scans.scans]
    wrong = [
        replace(s, peak=s.peak + 0.1 * v, from_beam=1.1 * v) for s, v in zip(scans.scans, aside, strict=True)
    ]
    right, unfitted = finished(scans), finished(replace(scans, scans=wrong))
    fitted = finished(replace(scans, scans=wrong), detector=np.array([np.log(1.1), 0]))
    assert np.abs(unfitted.mean_strain - right.mean_strain).max() > 5e-4
    np.testing.assert_allclose(fitted.mean_strain, right.mean_strain, atol=1e-6)
    assert right.size_sd <= 0.01 and not right.unexplained
    assert fitted.size_sd == pytest.approx(0.095, abs=0.005)
    assert fitted.converged and fitted.unexplained and "rocking step" in fitted.verdict

    mrbcdi.save_result(tmp_path / "result.zarr", fitted)
    opened = mrbcdi.open_result(tmp_path / "result.zarr")
    assert opened.size_sd == fitted.size_sd
    np.testing.assert_array_equal(opened.projected_mean_strain_sd, fitted.projected_mean_strain_sd)


def test_refraction_that_is_not_corrected_is_in_the_error_of_u(measured):
    """Against exact rays through the facets."""
    three, fit = replace(measured(), scans=measured().scans[:3]), exact_fit(CRYSTAL, 3, side=28)
    x = voxel_centres(fit.alpha.shape, fit.voxel_nm)
    inner = CRYSTAL.depth(x.reshape(-1, 3)).reshape(fit.alpha.shape) > 24
    turns = [
        unit(s)[0]
        / s.wavelength_nm
        * (CRYSTAL.path(x[inner], -s.incident) + CRYSTAL.path(x[inner], s.diffracted))
        for s in three.scans
    ]
    u, plane = np.linalg.solve(three.g, turns).T, np.c_[x[inner], np.ones(inner.sum())]
    true = (u - plane @ np.linalg.lstsq(plane, u)[0]).std(0)
    np.testing.assert_allclose(np.sqrt(open_variances(three, fit, inner)), true, rtol=0.25)
    assert not open_variances(three, replace(fit, effects={"refraction": 0.0}), inner).any()


def test_scans_that_all_stop_at_their_peaks_give_a_doubt_and_one_such_scan_does_not(measured):
    scans = measured()
    stopped = [scan.take([scan.axes[0] < -0.5, slice(None), slice(None)]) for scan in scans.scans]
    share = unmeasured_share(replace(scans, scans=stopped), exact_fit(CRYSTAL, 5, side=28))
    lost = min(
        1 - part.counts.sum() / scan.counts.sum() for part, scan in zip(stopped, scans.scans, strict=True)
    )
    assert share == pytest.approx(lost, abs=0.1)
    result = finished(replace(scans, scans=stopped))
    assert result.unexplained and "beyond its frames" in result.verdict and result.size_sd > 0.02
    assert not finished(replace(scans, scans=[stopped[0], *scans.scans[1:]])).unexplained
