"""A half whose search goes astray is no sample of the noise."""

from dataclasses import replace

import numpy as np
import pytest
from exact import GEOMETRY, crystal_with, empty_experiment, exact_fit, exact_result

from mrbcdi.body import normalised
from mrbcdi.config.sample import Settings
from mrbcdi.config.simulated import Simulated
from mrbcdi.model.predict import predict
from mrbcdi.model.terms import inverted
from mrbcdi.prepare.geometry import measure_geometry
from mrbcdi.simulate.scans import simulate
from mrbcdi.solve import policy
from mrbcdi.solve.assess import is_clearly_worse
from mrbcdi.solve.corrections import corrected
from mrbcdi.solve.fitting import Fitting
from mrbcdi.solve.photons import photon_half
from mrbcdi.uncertainty.agreement import measure_agreement

CRYSTAL = crystal_with(size_nm=280, phase_turns=0.5)
FULL = replace(exact_fit(CRYSTAL, 4, 26), misfit=[1e-4], noise=[0])


@pytest.mark.parametrize("astray", [replace(inverted(FULL), misfit=[1e-4]), replace(FULL, misfit=[2e-3])])
def test_a_half_that_ends_inverted_or_far_worse_is_not_taken(monkeypatch, astray):
    sound = replace(FULL, misfit=[2e-4])
    fits = iter([astray, sound])
    monkeypatch.setattr(policy, "sees_half", lambda *_: False)
    monkeypatch.setattr(policy, "search", lambda *_, **__: FULL)
    monkeypatch.setattr(policy, "refit", lambda *_, **__: next(fits))
    assert policy.fit_half(empty_experiment(CRYSTAL), 1, FULL, FULL, Settings(), Fitting(GEOMETRY)) is sound


@pytest.mark.parametrize(("peak_counts", "halved"), [(3e5, True), (1e3, False)])
def test_bright_scans_give_each_start_the_photons_of_its_half_alone(monkeypatch, peak_counts, halved):
    made = Simulated(size_nm=200, window=(40, 40, 40), oversampling=3, reflections=3, peak_counts=peak_counts)
    experiment, seen = simulate(made)[1], []
    fitting = Fitting(measure_geometry(experiment, Settings().grid))

    def stop(photons, *_):
        seen.append(photons.scans[0].counts)
        raise StopIteration

    monkeypatch.setattr(policy, "Attempts", stop)
    for start in (1, 2, 3):
        with pytest.raises(StopIteration):
            policy.search(experiment, Settings(), start, fitting)
    whole = experiment.scans[0].counts
    halves = [photon_half(experiment, half, fitting.seed).scans[0].counts for half in (1, 2)]
    np.testing.assert_array_equal(seen, [*halves, whole] if halved else [whole] * 3)


def test_a_half_is_clearly_worse_if_one_scan_is():
    full = replace(FULL, misfit=[2.01e-3] * 5, noise=[2e-3] * 5)
    sound, mixed = (replace(full, misfit=[2e-3 + first] + [2.03e-3] * 4) for first in (6e-5, 3e-4))
    assert is_clearly_worse(mixed, full) and not is_clearly_worse(sound, full)


@pytest.mark.parametrize("shift", [0, 1])
@pytest.mark.parametrize("misfit", [1e-5, 8e-5])
def test_a_half_casts_doubt_on_the_result_if_another_shape_fits_far_better(shift, misfit):
    result, full = exact_result(CRYSTAL, side=26), replace(FULL, misfit=[2e-4])
    half, density = replace(FULL, misfit=[misfit]), np.roll(normalised(result.density), shift, 0)
    doubt = measure_agreement(result, full, [full, half], [density, density]).doubt(confirmed=True)
    assert bool(doubt and "mixture of the crystal and" in doubt.why) == (shift == 1 and misfit == 1e-5)


def test_halves_that_are_smaller_widen_the_error_of_the_size():
    result, smaller = exact_result(CRYSTAL, side=26), exact_fit(CRYSTAL, 4, 26, voxel_nm=12 / 0.9).density
    agreement = measure_agreement(result, FULL, [FULL, FULL], [smaller, smaller])
    assert agreement.size_sd == pytest.approx(0.1, abs=0.005) and "overlap" in agreement.doubt(True).why


def test_an_ideal_model_of_the_corrected_scans_is_the_fits_model_of_the_true_ones():
    crystal, experiment = simulate(Simulated(size_nm=200, window=(24, 24, 24), oversampling=3, reflections=1))
    rng, ideal = np.random.default_rng(0), replace(exact_fit(crystal, 1, 10), terms=[{}])
    values = {"angle": rng.normal(0, 0.6, 24), "flux": rng.normal(0, 0.2, 24), "detector": np.full(2, 0.03)}
    fit, order = replace(ideal, terms=[values]), np.argsort(experiment.scans[0].axes[0] + values["angle"])
    assert (np.diff(order) < 0).any()
    [(_, expected)], [(scan, found)] = (
        predict(experiment, fit),
        predict(corrected(experiment, fit), ideal),
    )
    np.testing.assert_array_equal(scan.counts, experiment.scans[0].counts[order])
    assert np.abs(found - expected[order]).sum() < 0.01 * expected.sum()
