"""States that go on from the first's fit, and a search that starts from an earlier result."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

from mrbcdi.analysis.series import State, compare_states
from mrbcdi.analysis.surface import measure_surface
from mrbcdi.config.sample import Grid, Settings
from mrbcdi.config.simulated import Simulated
from mrbcdi.data import voxel_centres
from mrbcdi.errors import MrbcdiError
from mrbcdi.prepare.geometry import measure_geometry
from mrbcdi.result.earlier import earlier_crystal
from mrbcdi.result.fields import save_reconstruction
from mrbcdi.result.finish import finish
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.simulate.diffraction import Beam, intensity
from mrbcdi.simulate.scans import simulate
from mrbcdi.solve.assess import is_explained
from mrbcdi.solve.choose import likeness
from mrbcdi.solve.fitting import Fitting
from mrbcdi.solve.following import as_searched
from mrbcdi.solve.policy import fit_half, follow, follow_half, search, solve
from mrbcdi.solve.tuning import COARSE
from mrbcdi.uncertainty.halves import measure_uncertainty

KEYS = {"size_nm": 200, "reflections": [(1, 1, 1)], "window": (30, 32, 34), "oversampling": 2.2, "seed": 2}
SETTINGS = Settings(search={"starts": 1, "attempts": 4})
CRYSTAL, BLANK = simulate(Simulated(**KEYS))


def scanned(crystal, seed):
    [scan] = BLANK.scans
    pattern = intensity(crystal, scan.g, scan.steps, scan.axes, Beam(scan.incident, scan.wavelength_nm, None))
    counts = np.random.default_rng(seed).poisson(pattern * 1e5 / pattern.max()).astype(np.float32)
    return replace(BLANK, scans=[replace(scan, counts=counts)])


@pytest.fixture(scope="module")
def reference():
    experiment = scanned(CRYSTAL, 0)
    fitting = Fitting(measure_geometry(experiment, Grid()))
    return experiment, solve(experiment, fitting.geometry, SETTINGS), fitting


@pytest.fixture(scope="module")
def state(reference):
    experiment, first, fitting = reference
    start, upright = as_searched(experiment, first, SETTINGS.plan, fitting), replace(first, inverted=False)
    halves = [fit_half(experiment, n, start, upright, SETTINGS, fitting) for n in (1, 2)]

    def made(crystal, seed):
        scans, own = scanned(crystal, seed), replace(fitting, seed=seed)
        fit = follow(scans, first, SETTINGS, own)
        result = finish(scans, fitting.geometry, fit)
        pair = [follow_half(scans, n, half, fit, SETTINGS, own) for n, half in enumerate(halves, 1)]
        errors = measure_uncertainty(result, scans, fit, pair, seed).errors
        return State(result, errors, measure_surface(result, errors), "first" if fit.followed else None)

    made.first = made(CRYSTAL, 0)
    return made


def places(result):
    """Of the result's voxels in the crystal, in the hand that it has."""
    x = voxel_centres(result.support.shape, result.voxel_nm)
    options = [sign * (x - x[result.support].mean(0)) + CRYSTAL.points()[0].mean(0) for sign in (1, -1)]
    return max(options, key=lambda each: CRYSTAL.inside(each[result.support]).sum())


def test_a_small_change_comes_back_whole_and_a_repeat_shows_none(state):
    pulled = replace(CRYSTAL, waves=CRYSTAL.waves * [1, 1, 1, 1, 1.15, 1.15, 1.15])
    series = compare_states({"first": state.first, "repeat": state(CRYSTAL, 1), "pulled": state(pulled, 2)})
    assert series.paired == [True] * 3 and [each.significant for each in series.changes] == [
        False,
        False,
        True,
    ]
    assert not any(each.lost_nm3 or each.gained_nm3 for each in series.changes)
    assert not any(track.significant[1] for track in series.tracks)
    inner, [g] = state.first.errors.interior, series.directions
    x = places(state.first.result)[inner]
    true = g @ (pulled.strain(x) - CRYSTAL.strain(x)) @ g
    repeat, found = (series.projected_strain[1:, 0, 0] - series.projected_strain[0, 0, 0])[:, inner]
    assert np.polyfit(true, found, 1)[0] == pytest.approx(1, abs=0.15)
    assert 0.5 < series.changes[1].sd / repeat.std() < 2


def test_the_start_hides_neither_a_lost_corner_nor_a_new_dislocation(state):
    corner = max(CRYSTAL.corners(), key=np.linalg.norm)
    cut = replace(
        CRYSTAL,
        planes=np.vstack([CRYSTAL.planes, [*corner / np.linalg.norm(corner), 0.62 * np.linalg.norm(corner)]]),
    )
    screw = make_crystal(
        Simulated(**KEYS, dislocations=[{"burgers": (0.5, 0.5, 0), "through_nm": (0, 0, 0)}])
    )
    series = compare_states(
        {"first": state.first, "cut": state(cut, 3), "both": state(replace(cut, lines=screw.lines), 4)}
    )
    x, step = CRYSTAL.points()
    lost = (~cut.inside(x)).sum() * step**3
    assert [each.lost_nm3 for each in series.changes] == pytest.approx([0, lost, lost], rel=0.3)
    assert [(line.state, line.fate) for line in series.dislocations] == [(2, "new")]


def on_detector_grid(scan, shape, order=(0, 1, 2)):
    """The crystal as a program that phases a window of this shape has it."""
    x = (voxel_centres(shape, 1) / shape @ np.linalg.inv(scan.steps)).reshape(-1, 3)
    return (CRYSTAL.inside(x) * np.exp(-2j * np.pi * CRYSTAL.u(x) @ scan.g)).reshape(shape).transpose(order)


def cohere(folder, scan):
    """Its axes run backwards, and it has been padded."""
    (folder / "results_phasing").mkdir()
    np.save(folder / "results_phasing" / "image.npy", on_detector_grid(scan, (48, 60, 60), (2, 1, 0)))
    return folder


def pynx(folder, scan):
    """Cropped about the support, with a ramp, and from the other sign of the transform."""
    wave = np.flip(on_detector_grid(scan, (40, 44, 48))[6:-5, 7:-7, 8:-7])
    with h5py.File(folder / "run.cxi", "w") as file:
        file["entry_1/image_1/data"] = wave * np.exp(0.4j * np.arange(wave.shape[2]))
    return folder / "run.cxi"


def cdiutils(folder, scan):
    """Modes."""
    wave = on_detector_grid(scan, (40, 44, 48))
    with h5py.File(folder / "mode.h5", "w") as file:
        file["entry_1/data_1/data"] = [wave, 0.1 * np.roll(wave, 5, 0)]
    return folder / "mode.h5"


def support(folder, scan):
    """In the order of an FFT."""
    np.savez(folder / "support.npz", mask=np.fft.fftshift(on_detector_grid(scan, (40, 44, 48)) != 0))
    return folder / "support.npz"


@pytest.mark.parametrize("write", [cohere, pynx, cdiutils, support])
def test_another_programs_result_is_enough_to_find_the_crystal(reference, tmp_path, write):
    experiment, first, fitting = reference
    earlier = earlier_crystal(write(tmp_path, experiment.scans[0]), experiment, fitting.geometry)
    volume = (earlier.density > 0.5).sum() * earlier.voxel_nm**3
    fit = search(experiment, SETTINGS, 3, fitting, earlier=earlier)
    assert volume == pytest.approx(len(CRYSTAL.points()[0]) * CRYSTAL.points()[1] ** 3, rel=0.15)
    assert len(fit.attempts) == 1 and is_explained(fit, COARSE)
    assert likeness(as_searched(experiment, first, SETTINGS.plan, fitting), fit, experiment.g) > 0.98


def test_an_earlier_result_keeps_its_hand(reference, tmp_path):
    experiment, first, fitting = reference
    earlier = finish(experiment, fitting.geometry, first, twin=True)
    save_reconstruction(tmp_path / "reconstruction.zarr", replace(earlier, twin=False))
    fit = solve(
        experiment, fitting.geometry, SETTINGS, earlier_crystal(tmp_path, experiment, fitting.geometry)
    )
    result = finish(experiment, fitting.geometry, fit)
    x, y = (places(each)[0, 0, 0] for each in (earlier, result))
    assert len(fit.attempts) == 1 and x @ y > 0 and result.converged


def test_the_unit_of_another_programs_amplitude_does_not_matter(reference, tmp_path):
    found = []
    for level in (1, 1e30):
        np.save(tmp_path / "support.npy", np.full((6, 7, 8), level))
        found.append(earlier_crystal(tmp_path, reference[0], reference[2].geometry).density)
    np.testing.assert_allclose(*found, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("flat.npy", np.ones((4, 4)), "three dimensions"),
        ("none.npy", np.zeros((4, 4, 4)), "is empty"),
        ("speck.npy", np.ones((1, 1, 1)), "under 8 voxels"),
        ("S1_post_processed_data.npy", np.ones((4, 4, 4)), "regridded"),
    ],
)
def test_a_file_that_is_no_start_is_named(reference, tmp_path, name, content, cause):
    np.save(tmp_path / name, content)
    with pytest.raises(MrbcdiError, match=f"start_from: .*{name} .*{cause}"):
        earlier_crystal(tmp_path / name, reference[0], reference[2].geometry)
