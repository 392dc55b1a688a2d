"""The model with each term, against the direct sum at the places where the voxels truly look."""

from dataclasses import replace
from itertools import product
from typing import get_args

import numpy as np
import pytest
import torch
from reference import direct_sum
from scipy.spatial.transform import Rotation

from mrbcdi.body import path_nm
from mrbcdi.config.instrument import Instrument
from mrbcdi.config.simulated import Raw, Simulated
from mrbcdi.config.solver import TermName
from mrbcdi.data import OUTSIDE, Chip, Fit, Scan, voxel_centres
from mrbcdi.model import forward
from mrbcdi.model.predict import set_up, wave_of
from mrbcdi.model.sampling import Sampling
from mrbcdi.model.terms import TERMS, Turn
from mrbcdi.model.terms.frames import without_common_drift
from mrbcdi.model.view import EDGE_RIM
from mrbcdi.prepare.diffractometer import Pose, curvature, incident_beam, reciprocal_steps, scattering_vector
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.simulate.flaws import counted, make_sensor

VOXEL, BOX, WINDOW = 10.0, (15, 14, 16), (17, 18, 19)
X = voxel_centres(BOX, VOXEL)
POSE = Pose(
    {"Theta": 10, "Chi": 90, "Phi": 5, "Delta": 30, "Gamma": 8}, "Theta", 0.045, 9, 130, "34idcTIM2", [9, -6]
)


def beamline(**detector):
    return Instrument.model_validate({"base": "aps-34idc", "detectors": {"34idcTIM2": detector}})


def scan_of(instrument, **fields):
    q, ones = scattering_vector(instrument, POSE), np.ones(WINDOW, np.float32)
    axes = [np.arange(n) - n / 2 + 0.2 for n in WINDOW]
    scan = Scan(
        "1", np.ones(3), q, q, reciprocal_steps(instrument, POSE), axes, ones, ones, ones < 0, **fields
    )
    return scan.lit_along(incident_beam(instrument, POSE))


def crystal(seed):
    """A lump off centre with a soft surface, in an envelope with the usual margin."""
    rng = np.random.default_rng(seed)
    radius = np.linalg.norm((X - rng.uniform(-5, 5, 3)) / rng.uniform(35, 45, 3), axis=-1)
    u = np.moveaxis(np.sin(X @ rng.normal(0, 0.02, (3, 3))), -1, 0) * 0.03
    return Fit(np.where(radius < 1.6, (5 - 5 * radius).clip(-5), OUTSIDE), u, VOXEL, [{}])


def modelled(scan, fit, values):
    view, terms = set_up(scan, fit, values)
    assert view.used.shape == WINDOW
    return forward.expected_counts(view, wave_of(view, fit, terms), terms).numpy(), view.used


def summed(scan, fit, q, factor=1):
    """At the offsets q from the peak, with a voxel's damping undone."""
    wave = factor * fit.density * fit.envelope * np.exp(-2j * np.pi * np.tensordot(scan.g, fit.u, 1))
    cycles = VOXEL * q.reshape(-1, 3)
    return (np.abs(direct_sum(wave, cycles)) ** 2 * np.exp(np.pi**2 / 3 * (cycles**2).sum(1))).reshape(WINDOW)


def places(scan):
    return np.stack(np.meshgrid(*scan.axes, indexing="ij"), -1)


def miss(found, exact):
    """In amplitude, so that the fringes count."""
    counts, used = found
    return np.linalg.norm((np.sqrt(counts) - np.sqrt(exact))[used]) / np.sqrt(exact[used].sum())


def test_the_config_names_every_term():
    assert get_args(TermName) == tuple(kind.name for kind in TERMS)


@pytest.mark.parametrize("seed", range(3))
def test_offset_frames_and_background(seed):
    scan, fit, rng = scan_of(beamline()), crystal(seed), np.random.default_rng(seed)
    angle, flux, offset = rng.normal(0, 0.5, WINDOW[0]), rng.normal(0, 0.2, WINDOW[0]), rng.normal(0, 1e-3, 3)
    q = (places(scan) + angle[:, None, None, None] * (1, 0, 0)) @ scan.steps.T
    exact = (summed(scan, fit, q, np.exp(2j * np.pi * X @ offset)) + 3) * np.exp(flux)[:, None, None]
    values = {"offset": offset, "angle": angle, "flux": flux, "background": np.array(3.0)}
    assert miss(modelled(scan, fit, values), exact) < 0.002
    assert miss(modelled(scan, fit, values | {"angle": 0 * angle}), exact) > 0.05


@pytest.mark.parametrize("seed", range(3))
def test_any_small_rotation_of_the_particle_is_an_angle_and_a_turn(seed):
    scan, fit, rng = scan_of(beamline()), crystal(seed), np.random.default_rng(seed)
    pixel = np.linalg.norm(scan.steps[:, 1]) / np.linalg.norm(scan.g)
    turns = Rotation.from_rotvec(rng.normal(0, 0.6 * pixel, (WINDOW[0], 3)))
    q = np.einsum("fij,frcj->frci", turns.as_matrix(), places(scan) @ scan.steps.T + scan.g) - scan.g
    moves = np.linalg.solve(scan.steps, (turns.apply(scan.g) - scan.g).T)
    values, exact = {"angle": moves[0], "turn": Turn.direction(scan) @ moves}, summed(scan, fit, q)
    assert miss(modelled(scan, fit, values), exact) < 0.004
    assert miss(modelled(scan, fit, {"angle": moves[0]}), exact) > 0.05


@pytest.mark.parametrize("slide", [0, 1])
def test_a_pixel_whose_borders_have_moved_looks_from_its_true_centre(slide):
    sensor = make_sensor(Raw(moved_pixels=0.15, stale_flat=0.1), (90, 90), 0)
    rows, columns = (30 + np.add.outer(slide * np.arange(WINDOW[0]), np.arange(n)) for n in WINDOW[1:])
    under = rows[:, :, None], columns[:, None]
    scan, fit = scan_of(beamline(), chip=Chip("", sensor.area, rows, columns)), crystal(0)
    moved = np.stack([np.zeros(WINDOW), sensor.shift[0][under], sensor.shift[1][under]], -1)
    exact = summed(scan, fit, (places(scan) + moved) @ scan.steps.T) * sensor.drift[under]
    values = {"pixels": np.log(sensor.drift)}
    unmoved = miss(modelled(scan, fit, values), exact)
    assert miss(modelled(scan, fit, values | {"sensor": np.array([1.0, 0])}), exact) < unmoved / 2


@pytest.mark.parametrize("lost", [0.05, 0.3, 0.55])
def test_dead_time_is_undone_from_the_counts_alone(lost):
    scan, fit = scan_of(beamline()), crystal(0)
    photons = summed(scan, fit, places(scan) @ scan.steps.T)
    counts = counted(photons, lost)
    found = modelled(replace(scan, counts=counts.astype(np.float32)), fit, {"dead_time": np.array(lost)})
    assert miss(found, counts) < 0.002


@pytest.mark.parametrize("variance", [0, 0.3, 2])
@pytest.mark.parametrize("cycles_per_node", [0, 0.1, 0.2, 0.31])
def test_a_fringe_is_shifted_and_blurred_as_its_formula_says(cycles_per_node, variance):
    sampler = set_up(scan_of(beamline()), crystal(0), {"blur": np.zeros(3)})[0].sampler
    k, places = 2 * np.pi * cycles_per_node / sampler.spacings[0], np.linspace(-2, 2, 41)
    positions = [torch.tensor(places[:, None]).float(), *sampler.ideal.positions[1:]]
    sampler.boxes *= 0  # a pure Gaussian
    matrix = sampler.matrices(Sampling(positions, torch.full((3,), variance)))[0].numpy()
    expected = np.exp(1j * k * places - variance * k**2 / 2)
    assert np.abs(matrix @ np.exp(1j * k * sampler.axes[0]) - expected).max() < 2e-4


@pytest.mark.parametrize("variance", [1 / 12, 1, 4])
def test_at_the_bands_edge_the_narrow_rim_errs_less_than_the_voxels_do(variance, monkeypatch):
    axes, ones, radius = [np.arange(64.0) - 32] * 3, np.ones((64,) * 3, np.float32), 48
    scan = Scan("1", *np.ones((3, 3)), np.eye(3) / (60 * VOXEL), axes, ones, ones, ones < 0)
    x = X - (1, 2, 3)
    share = np.mean(
        [
            np.linalg.norm(x + at, axis=-1) < radius
            for at in voxel_centres((6,) * 3, VOXEL / 6).reshape(-1, 3)
        ],
        0,
    )
    alpha = np.where(np.linalg.norm(x, axis=-1) < 68, np.arctanh(0.99999 * (2 * share - 1)), OUTSIDE)
    ball = Fit(alpha, np.zeros((3, *BOX)), VOXEL, [{}])

    def outer_shell(values, rim):
        monkeypatch.setattr("mrbcdi.model.view.EDGE_RIM", rim)
        view, terms = set_up(scan, ball, values)
        outer = view.used & (view.window.distance() > 0.45 / VOXEL)
        counts = forward.expected_counts(view, wave_of(view, ball, terms), terms).numpy()
        return np.sqrt(counts[outer]), 2 * np.pi * radius * view.window.distance()[outer]

    voxels, y = outer_shell({}, EDGE_RIM)
    exact = 4 * np.pi * (radius / VOXEL) ** 3 * np.abs(np.sin(y) - y * np.cos(y)) / y**3
    narrow, wide = (outer_shell({"blur": np.full(3, variance)}, rim)[0] for rim in (EDGE_RIM, 9))
    assert np.linalg.norm(narrow - wide) < np.linalg.norm(voxels - exact) / 3


@pytest.mark.parametrize("binning", [[1, 1, 1], [1, 2, 2], [3, 1, 2]])
def test_a_voxel_is_the_integral_over_its_pixels(binning):
    scan, fit = scan_of(beamline(), binning=binning), crystal(0)
    scan = replace(scan, steps=1.2 * scan.steps)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    frames = (np.arange(binning[0]) + 0.5) / binning[0] - 0.5
    exact = sum(
        a
        * b
        / 4
        / len(frames)
        * summed(scan, fit, (places(scan) + np.array([frame, row / 2, column / 2])) @ scan.steps.T)
        for frame, (row, a), (column, b) in product(frames, *[list(zip(nodes, weights, strict=True))] * 2)
    )
    area = np.array([0, 1, 1]) / 12 / np.square(binning)
    assert miss(modelled(scan, fit, {"blur": area, "binning": np.zeros(0)}), exact) < 0.002
    assert miss(modelled(scan, fit, {}), exact) > 0.02


@pytest.mark.parametrize("mounting", [{}, {"roll_deg": 20, "tilt_deg": 35, "tilt_azimuth_deg": 60}])
def test_each_pixel_has_its_exact_scattering_vector(mounting):
    from xrayutilities import QConversion

    instrument, fit = beamline(**mounting), crystal(1)
    scan = scan_of(instrument, curvature=curvature(instrument, POSE))
    conversion = QConversion(["y+", "z-", "y+"], ["y+", "x-"], (0, 0, 1), en=9000)
    first = [-POSE.from_beam[i] - scan.axes[i + 1][0] for i in range(2)]
    tilts = dict(zip(("detrot", "tilt", "tiltazimuth"), mounting.values(), strict=False))
    conversion.init_area("y-", "x+", *first, *WINDOW[1:], distance=130, pwidth1=0.055, pwidth2=0.055, **tilts)
    q = np.stack(conversion.area(10 + 0.045 * scan.axes[0], 90, 5, 30, 8), -1) * 10 / (2 * np.pi) - scan.peak
    exact = summed(scan, fit, q)
    straight = miss(modelled(scan, fit, {}), exact)
    assert miss(modelled(scan, fit, {"curvature": np.zeros(0)}), exact) < 0.1 * straight


def test_the_detectors_term_is_a_longer_arm_and_a_turn_about_the_beam():
    scan, fit = scan_of(beamline()), crystal(2)
    turned = Rotation.from_rotvec(0.05 * scan.diffracted).apply(scan.steps.T[1:]) / 1.04
    exact = summed(scan, fit, places(scan) @ np.vstack([scan.steps[:, 0], turned]))
    assert miss(modelled(scan, fit, {"detector": np.array([np.log(1.04), 0.05])}), exact) < 0.004
    assert miss(modelled(scan, fit, {}), exact) > 0.03


@pytest.mark.parametrize(("shape", "seed"), [("faceted", 0), ("concave", 1), ("plate", 2)])
def test_paths_through_the_voxels_are_those_through_the_facets(shape, seed):
    true, x = make_crystal(Simulated(shape=shape, seed=seed)), voxel_centres((40, 42, 41), 11.0)
    depth = true.depth(x.reshape(-1, 3)).reshape(x.shape[:3])
    incident, diffracted = Rotation.random(2, random_state=seed).apply([0, 0, 1])
    found, deep = path_nm(np.clip(depth / 11 + 0.5, 0, 1), 11.0, incident, diffracted), depth > 22
    exact = true.path(x[deep], -incident) + true.path(x[deep], diffracted)
    assert np.sqrt(np.mean((found[deep] - exact) ** 2)) < 0.015 * exact.mean()


@pytest.mark.parametrize(("scatter", "share"), [(0, 1), (0.01 * 2**0.5, 0.5), (0.1, 0.02)])
def test_a_drift_that_all_scans_share_is_the_detectors_unless_the_particle_wanders(scatter, share):
    scan = replace(scan_of(beamline()), counts=np.full(WINDOW, 1e3, np.float32))
    places = scan.axes[0] - scan.axes[0].mean() + 1e-6
    drifts = 0.02 + scatter * np.array([1, -1, 0]) * 1.5**0.5
    terms = [{"angle": drift * places, "detector": np.zeros(2)} for drift in drifts]
    fit = without_common_drift(replace(crystal(0), terms=terms, frame_excess=[places] * 3), [scan] * 3)
    assert fit.terms[0]["detector"][0] == pytest.approx(0.02 * share, rel=0.03)
    np.testing.assert_allclose(fit.terms[2]["angle"], 0.02 * (1 - share) * places, atol=0.002)
