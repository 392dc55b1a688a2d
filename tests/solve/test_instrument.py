"""Raw files with flaws that they do not record. The fit finds them, or says that something is unexplained."""

import re
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import mrbcdi
from mrbcdi.config.sample import Grid, Settings
from mrbcdi.config.simulated import Raw, Simulated
from mrbcdi.config.solver import Solver
from mrbcdi.data import voxel_centres
from mrbcdi.model.terms.sensor import fitted_flats
from mrbcdi.prepare.geometry import measure_geometry
from mrbcdi.result.finish import finish
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.simulate.flaws import make_sensor
from mrbcdi.simulate.raw import CHIP, write_raw
from mrbcdi.solve.fitting import Fitting
from mrbcdi.solve.policy import fit_half, run_epochs, select, solve
from mrbcdi.uncertainty.halves import measure_uncertainty
from mrbcdi.validate import compare_result

SMALL = {"seed": 3, "size_nm": 330, "window": (40, 44, 44), "oversampling": 2.8, "reflections": 5}
FLAWS = {"jitter_steps": 0.3, "flicker": 0.1, "distance_error": 0.025, "roll_deg": -1.5, "beam_nm": 500}
PLAIN = ("focus", "refraction", "detector", "blur", "angle", "background", "flux", "haze")
PLAIN += ("turn", "sensor", "pixels", "dead_time")


@cache
def scans(material=None, **flaws):
    return mrbcdi.load_scans({"simulated": SMALL | {"raw": flaws}, "material": material})


def fitted(experiment, without=(), **search):
    settings, geometry = Settings(solver={"without": without}), measure_geometry(experiment, Grid())
    fitting = Fitting(geometry, settings.solver)
    start = solve(experiment, geometry, Settings(plan=settings.plan[:1], search={"starts": 1} | search))
    fit = run_epochs(experiment, start, settings.plan, fitting)
    result = finish(experiment, geometry, fit)
    error = compare_result(make_crystal(Simulated(**SMALL)), result)
    return SimpleNamespace(**locals())


def with_counts(experiment, change):
    first, *others = experiment.scans
    return replace(experiment, scans=[replace(first, counts=change(first.counts.copy())), *others])


def test_every_flaw_at_once_is_found_and_so_is_the_twin():
    run = fitted(scans("Au", pixel_area=True, **FLAWS))
    assert run.result.converged and "counts are explained" in run.result.verdict
    assert "rocking step" in run.result.verdict and run.result.size_sd == pytest.approx(0.025, abs=0.007)
    assert run.error.overlap > 0.97 and run.error.u_pm < 0.5
    assert run.error.twin == 1 and run.result.hand_sigma > 3
    terms = run.fit.terms[0]
    np.testing.assert_allclose(terms["detector"], [0.025, np.radians(-1.5)], atol=0.007)
    np.testing.assert_allclose(run.fit.term("blur").mean(0), [0, 1 / 12, 1 / 12], atol=0.02)
    jitter, flicker = np.random.default_rng([SMALL["seed"], 3, 1]).normal(0, [[0.3], [0.1]], (2, 40))
    assert np.std((terms["angle"] - jitter)[8:-8]) < 0.1 and np.std((terms["flux"] - flicker)[8:-8]) < 0.04
    assert abs(np.mean((terms["flux"] - flicker)[[*range(8), *range(-8, 0)]])) < 0.04
    assert not any("undersampled" in warning for warning in run.result.warnings)
    assert "speaks against" in " ".join(finish(run.experiment, run.geometry, run.fit, twin=True).warnings)


def test_a_flawed_sensor_and_a_turning_particle_are_found():
    flaws = {"turn_pixels": 0.3, "moved_pixels": 0.15, "stale_flat": 0.08, "dead_time": 0.2}
    run = fitted(scans(**flaws), without=("focus", "refraction", "haze", "background"), attempts=3)
    assert "counts are explained" in run.result.verdict
    assert run.error.overlap > 0.97 and run.error.u_pm < 0.3
    assert run.fit.term("dead_time", ()).mean() == pytest.approx(0.2, abs=0.08)
    # A part of the flat field is efficiency, for which no border moves.
    assert 0.5 < run.fit.terms[0]["sensor"][0] < 1.1 and "turn" in run.fit.terms[0]
    chip, [flat] = run.experiment.scans[0].chip, fitted_flats(run.experiment, run.fit).values()
    drift = make_sensor(Raw(**flaws), CHIP, SMALL["seed"]).drift[: len(flat), : len(flat)]
    middle = np.zeros(flat.shape, bool)
    middle[12:-12, 12:-12] = chip.flat[12:-12, 12:-12] > 0
    assert np.log(flat[middle] / (chip.flat * drift)[middle]).std() < 0.04


@pytest.mark.long
def test_without_a_flat_field_each_pixels_response_is_fitted():
    known = scans(stale_flat=0.12)
    bare = [
        replace(
            s,
            gain=s.gain / s.chip.flat.take(s.chip.pixels).clip(0.1),
            chip=replace(s.chip, flat=np.sign(s.chip.flat)),
        )
        for s in known.scans
    ]
    run = fitted(replace(known, scans=bare), attempts=3)
    assert set(run.fit.terms[0]) & set(PLAIN) == {"pixels"}
    assert "counts are explained" in run.result.verdict and run.error.u_pm < 0.3


@pytest.mark.long
def test_a_search_that_wrong_frames_led_astray_is_made_again():
    """No short descent undoes the false screw."""
    experiment = scans(jitter_steps=0.3, flicker=0.1)
    geometry = measure_geometry(experiment, Grid())
    start = solve(
        experiment, geometry, Settings(plan=Settings().plan[:1], search={"starts": 1, "attempts": 1})
    )
    x, y, _ = np.moveaxis(voxel_centres(start.alpha.shape, 1), -1, 0)
    burgers = experiment.orientation @ [0.5, 0.5, 0] * experiment.lattice[0] / 10
    false = replace(start, u=start.u + np.multiply.outer(burgers, np.arctan2(y - 0.2, x - 0.3) / (2 * np.pi)))
    fit = select(experiment, false, Fitting(geometry, Solver(without=tuple(set(PLAIN) - {"angle", "flux"}))))
    assert fit.excess < 2e-4 and {"angle", "flux"} <= fit.terms[0].keys()


def test_terms_that_the_counts_do_not_call_for_are_dropped_after_few_descents():
    run = fitted(scans())
    assert set(run.fit.effects) == set(PLAIN) and set(run.fit.terms[0]) == {"subvoxel", "offset", "curvature"}
    assert run.error.u_pm < 0.3 and run.result.hand_sigma is None and not run.result.unexplained


@pytest.mark.parametrize("beam_nm", [None, 400])
@pytest.mark.long
def test_with_one_reflection_the_density_keeps_its_slope_whether_or_not_the_fit_allows_for_it(beam_nm):
    one = replace(scans(beam_nm=beam_nm), scans=scans(beam_nm=beam_nm).scans[2:3])
    runs = [fitted(one, without=without, attempts=3) for without in (PLAIN, (*PLAIN, "flank"))]
    assert ("flank" in runs[0].fit.terms[0]) == bool(beam_nm)
    assert runs[0].error.density_sd == pytest.approx(runs[1].error.density_sd, abs=0.02)
    for run in runs:
        assert run.error.overlap > 0.96 and (run.error.density_sd > 0.04) == bool(beam_nm)
        assert any("flank of a focused beam" in warning for warning in run.result.warnings) == bool(beam_nm)


@pytest.mark.long
def test_haze_does_not_hide_a_faint_background():
    keys = {"raw": {}, "window": (64, 72, 72), "peak_counts": 4e4, "background": 0.03}
    run = fitted(mrbcdi.load_scans({"simulated": SMALL | keys}))
    assert (
        run.fit.term("background", ()).mean() == pytest.approx(0.03, rel=0.4)
        and "haze" not in run.fit.terms[0]
    )


@pytest.mark.long
def test_a_background_is_kept_if_it_makes_up_the_darkest_counts_of_any_scan_however_little_the_misfit_gains():
    clean, hazy = (
        mrbcdi.load_scans({"simulated": SMALL | {"raw": {}, "peak_counts": 300, "background": level}})
        for level in (0, 0.03)
    )
    mixed = replace(hazy, scans=[clean.scans[0], *hazy.scans[1:]])
    run = fitted(mixed, without=tuple(set(PLAIN) - {"background"}))
    assert run.fit.effects["background"] < 0.03
    assert run.fit.term("background", ())[0] < 0.01 and run.fit.term("background", ())[
        1:
    ].mean() == pytest.approx(0.03, rel=0.3)


def unnamed(experiment, count=5):
    return replace(experiment, scans=[replace(scan, refraction=None) for scan in experiment.scans[:count]])


@pytest.mark.long
def test_without_a_material_spare_reflections_give_the_index():
    run = fitted(unnamed(scans("Au")), without=tuple(set(PLAIN) - {"refraction"}))
    assert run.fit.terms[0]["refraction"] == pytest.approx(1, abs=0.15) and run.error.twin == 1


@pytest.mark.long
def test_without_either_the_warning_says_how_large_the_error_is():
    run = fitted(unnamed(scans("Au"), 3), without=PLAIN)
    [warning] = [warning for warning in run.result.warnings if "Refraction is not corrected" in warning]
    assert float(warning.split("include ")[1].split()[0]) == pytest.approx(run.error.u_pm, rel=0.4)


def claimed_share(run):
    halves = [
        fit_half(run.experiment, half, run.start, run.fit, run.settings, run.fitting) for half in (1, 2)
    ]
    errors = measure_uncertainty(run.result, run.experiment, run.fit, halves, 0).errors
    return errors.displacement_sd_pm / run.error.u_pm


@pytest.mark.parametrize("flaw", [{"material": "Au"}, {"jitter_steps": 0.2}])
@pytest.mark.long
def test_a_flaw_left_out_of_the_model_is_in_the_error_bar(flaw):
    tried = set() if "material" in flaw else {"refraction"}  # or the error bar would allow for gold's
    run = fitted(scans(**flaw), without=tuple(set(PLAIN) - tried), starts=2)
    assert run.result.converged and run.error.u_pm > 0.3
    assert 0.5 < claimed_share(run) < 2


@pytest.mark.long
def test_three_reflections_tell_the_hand_by_its_creases():
    three = replace(scans("Au"), scans=scans("Au").scans[:3])
    run = fitted(three, without=tuple(set(PLAIN) - {"refraction"}))
    assert run.error.twin == 1 and run.error.u_pm < 0.5 and "creases" in run.result.hand_basis


@pytest.mark.long
def test_a_spoilt_frame_and_a_second_crystal_are_masked_and_named():
    def spoil(counts):
        counts += np.roll(counts, (-9, 11, 8), (0, 1, 2)) // 20
        counts[27] = np.roll(counts[27], 9, 0)
        return counts

    run = fitted(with_counts(scans(), spoil), without=PLAIN)
    warnings = " ".join(run.result.warnings)
    assert "Scan 1: frame 27 does not fit" in warnings and "second crystal" in warnings
    assert run.result.converged and run.error.u_pm < 0.4


@pytest.mark.long
def test_a_strong_second_crystal_leaves_no_kinks_and_a_search_alone_says_that_it_is_unexplained():
    both = with_counts(scans(), lambda counts: counts + ndimage.shift(counts, (-11, 13, 12), order=0) // 2)
    run = fitted(both, without=tuple(set(PLAIN) - {"flux", "refraction"}), attempts=4)
    assert run.result.converged and run.error.u_pm < 0.25
    with pytest.warns(UserWarning, match="Not converged"):
        mrbcdi.reconstruct(
            both, plan=[{"resolution": "coarse", "iterations": 9}], search={"starts": 1, "attempts": 1}
        )


@pytest.mark.long
@pytest.mark.parametrize(("shift", "share"), [((-13, 15, 14), 0.3), ((14, -16, 3), 0.8)])
def test_a_second_crystal_in_the_raw_frames_changes_neither_the_voxels_nor_u(tmp_path, shift, share):
    sample = write_raw(tmp_path, Simulated(**SMALL))
    paths = sorted(tmp_path.glob("frames/*S0002/*.tif"))
    counts = np.array([tifffile.imread(path) for path in paths])
    white = tifffile.imread(tmp_path / "whitefield.tif")[:44, :44]
    dark = tifffile.imread(tmp_path / "dark.tif")[:44, :44]
    second = share * ndimage.shift((counts - dark) / white, shift, order=0) * white
    for path, frame in zip(paths, counts + second, strict=True):
        tifffile.imwrite(path, frame.astype(np.int32))
    run = fitted(mrbcdi.load_scans(sample), without=PLAIN)
    assert run.result.converged and run.error.u_pm < 0.3 and "second crystal" in " ".join(run.result.warnings)
    assert run.geometry.fine_voxel_nm > 0.85 * measure_geometry(scans(), Grid()).fine_voxel_nm


@pytest.mark.long
def test_dimmed_frames_that_are_not_fitted_are_named():
    def dim(counts):
        counts[19:22] = np.random.default_rng(0).binomial(counts[19:22].astype(int), 0.65)
        return counts

    result = fitted(with_counts(scans(), dim), without=PLAIN).result
    assert (
        result.unexplained
        and re.search(r"[Ss]can 1\b", result.verdict)
        and re.search(r"frame (19|20|21)", result.verdict)
    )


def test_square_roots_do_not_pass_for_counts():
    experiment = scans()
    roots = replace(experiment, scans=[replace(s, counts=np.sqrt(s.counts)) for s in experiment.scans[:1]])
    with pytest.warns(UserWarning, match="square roots"):
        mrbcdi.reconstruct(roots, plan=[{"resolution": "coarse"}], search={"starts": 1, "attempts": 1})
