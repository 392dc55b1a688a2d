"""The paper's optimisation, against its own formulas and torch's Adam."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from reference import OneDevice
from scipy import ndimage

from mrbcdi.checkpoint import Checkpoint
from mrbcdi.config.load import validate
from mrbcdi.config.sample import Grid, Settings
from mrbcdi.config.simulated import Simulated
from mrbcdi.config.solver import Epoch, Published, Solver
from mrbcdi.errors import MrbcdiError
from mrbcdi.lattice import cell_axes
from mrbcdi.prepare.geometry import measure_geometry
from mrbcdi.simulate.scans import simulate
from mrbcdi.solve.fitting import Fitting, Journal
from mrbcdi.solve.grid import cube
from mrbcdi.solve.loop import Adam, with_moments
from mrbcdi.solve.policy import run_epoch, search, solve
from mrbcdi.solve.problem import Problem
from mrbcdi.solve.published import UNKNOWNS, PublishedOptimiser
from mrbcdi.validate import compare

VOXEL, SIDE, WINDOW = 20.0, 10, 24
HEXAGONAL = (3.1, 3.1, 10, 90, 90, 120)


@pytest.fixture(scope="module")
def case():
    settings = Simulated(size_nm=190, oversampling=2.5, window=(WINDOW,) * 3, reflections=4, phase_turns=0.2)
    crystal, experiment = simulate(settings, HEXAGONAL)
    return crystal, experiment, measure_geometry(experiment, Grid(voxel_nm=VOXEL, box_voxels=SIDE))


def epoch(iterations, **method):
    return Epoch(iterations=iterations, published=Published(**method))


def from_cube(case, first, checkpoint=None, operator="fast"):
    return search(
        case[1],
        Settings(plan=[first]),
        1,
        Fitting(case[2], Solver(operator=operator), journal=Journal(checkpoint)),
    )


def optimiser_at(experiment, fit, device="cpu", **method):
    problem = Problem(experiment, fit, Solver(loss="amplitude"), torch.device(device), "hold")
    return PublishedOptimiser(problem, experiment, fit, Published(**method))


@pytest.mark.parametrize(
    ("name", "scans", "epochs", "gradients"),
    [("table-1", 5, 9, 161_320), ("table-2", 4, 10, 159_280), ("table-3", 6, 9, 435_920)],
)
def test_the_presets_are_the_tables_and_the_last_epoch(name, scans, epochs, gradients):
    settings = Settings(plan=name)
    sizes = [scans if e.scans_per_minibatch == "all" else e.scans_per_minibatch for e in settings.plan]
    assert (
        sum(e.minibatches * e.iterations * n for e, n in zip(settings.plan, sizes, strict=True)) == gradients
    )
    assert [bool(e.published.interior) for e in settings.plan] == [False] * (epochs - 1) + [True]
    assert list(settings.starts) == [1]


@pytest.mark.parametrize(
    ("plan", "message"),
    [("table1", "plan: .*table-1, table-2"), ([{"published": {"median_voxels": 4}}], "median_voxels: .*odd")],
)
def test_a_wrong_plan_is_named(plan, message):
    with pytest.raises(MrbcdiError, match=message):
        validate({"plan": plan, "samples": {"gold": {"simulated": {}}}})


def test_the_automatic_cube_leaves_about_the_papers_room(case):
    crystal, experiment, _ = case
    side = len(cube(measure_geometry(experiment, Grid()), 4, 5.0).alpha)
    assert 1.05 < 5 * side / np.ptp(crystal.corners(), axis=0).max() < 1.35


def test_adam_is_that_of_torch():
    gradients = 1e-7 * torch.randn(20, 50, generator=torch.Generator().manual_seed(0))  # near its epsilon
    theirs, state = torch.zeros(50), with_moments({"alpha": torch.zeros(50)}, ["alpha"], 20)
    optimiser = torch.optim.Adam([theirs], lr=0.005)
    for gradient in gradients:
        theirs.grad = gradient
        optimiser.step()
        state["done"] += 1
        Adam().step(state, "alpha", gradient, 0.005)
    torch.testing.assert_close(state["alpha"], theirs)


def test_the_loss_and_the_scale_are_those_of_the_orthonormal_fft(case):
    """On a scan whose conjugate grid is the box's own, the paper's model is a plain FFT."""
    _, experiment, geometry = case
    scan = replace(experiment.scans[0], steps=np.eye(3) / (VOXEL * WINDOW))
    scan = replace(scan, counts=scan.counts * (scan.distance() * VOXEL < 0.45))
    experiment = replace(experiment, scans=[scan])
    fit = cube(geometry, 1, VOXEL)
    assert fit.alpha.shape == (SIDE,) * 3 and (fit.alpha == 2).all() and not fit.u.any()
    fit = replace(fit, u=np.random.default_rng(0).normal(0, 0.01, fit.u.shape))
    optimiser = optimiser_at(experiment, fit)
    chi = float(optimiser.first["chi"])
    assert chi**2 * np.square(fit.density).sum() == pytest.approx(scan.counts.sum(), rel=1e-4)

    wave = chi * fit.density * np.exp(-2j * np.pi * np.tensordot(scan.g, fit.u, 1))
    amplitude = np.abs(np.fft.fftshift(np.fft.fftn(wave, (WINDOW,) * 3, (0, 1, 2), norm="ortho")))
    cycles = scan.distance() * VOXEL
    undamped = np.where(cycles <= 0.5, np.exp(np.pi**2 / 6 * cycles**2), 1)  # see `View.sharpening`
    loss = np.mean((amplitude * undamped - np.sqrt(scan.counts)) ** 2)
    assert float(optimiser.share(optimiser.first, 0)) == pytest.approx(loss, rel=0.02)


def test_the_gradient_is_the_slope_of_the_loss(case):
    fit = cube(case[2], 4, VOXEL)
    fit = replace(fit, u=np.random.default_rng(0).normal(0, 0.05, fit.u.shape))  # much goes out of band
    optimiser = optimiser_at(case[1], fit)
    for name in UNKNOWNS:
        start = optimiser.first[name].clone().requires_grad_()
        [gradient] = torch.autograd.grad(optimiser.share(optimiser.first | {name: start}, 1), start)
        step = (0.02 if name == "u" else 0.3) * gradient / gradient.norm()
        ahead, behind = (
            optimiser.share(optimiser.first | {name: start.detach() + s}, 1) for s in (step, -step)
        )
        assert float(ahead - behind) / 2 == pytest.approx(float((gradient * step).sum()), rel=0.02)


@pytest.mark.parametrize("clamp", [True, False])
def test_the_clamp_keeps_u_in_a_sheared_cell(case, clamp):
    fit = from_cube(case, epoch(5, learning_rate=0.3, median_voxels=1, clamp=clamp))
    fractions = np.tensordot(np.linalg.inv(case[1].orientation @ cell_axes(HEXAGONAL)), fit.u, 1)
    assert (np.abs(fractions).max() == pytest.approx(0.5, abs=1e-4)) == clamp


def test_the_median_filter_follows_the_epoch(case):
    plain, filtered = (from_cube(case, epoch(5, median_voxels=width)) for width in (1, 3))
    np.testing.assert_allclose(filtered.u, [ndimage.median_filter(u, 3) for u in plain.u], atol=1e-6)


def test_the_last_epoch_moves_only_the_interior(case):
    start = from_cube(case, epoch(25, learning_rate=0.15))
    inside = start.density > 0.6
    assert 0 < inside.mean() < 1
    fit = run_epoch(case[1], start, [epoch(3, median_voxels=1, interior=0.6)] * 2, Fitting(case[2]))
    np.testing.assert_array_equal(fit.alpha != start.alpha, inside)
    np.testing.assert_allclose(fit.u[:, ~inside], start.u[:, ~inside], atol=1e-6)


def test_an_interrupted_epoch_ends_on_the_same_bits(case, tmp_path):
    first = Epoch(minibatches=3, scans_per_minibatch=2, iterations=2, published=Published())
    stopped = Checkpoint(tmp_path / "epoch.npz", "key")
    stopped.stop()
    with pytest.raises(KeyboardInterrupt):
        from_cube(case, first, stopped)
    resumed = from_cube(case, first, Checkpoint(stopped.path, "key"))
    np.testing.assert_array_equal(resumed.u, from_cube(case, first).u)


def test_both_operators_descend_alike(case):
    fast, fourier = (from_cube(case, epoch(4), operator=name).losses[0] for name in ("fast", "fourier"))
    assert fourier[-1] < fourier[0]
    np.testing.assert_allclose(fourier, fast, rtol=0.1)


def test_a_published_epoch_keeps_a_solved_crystal(case):
    crystal, experiment, geometry = case
    plan = [{"resolution": "fine", "iterations": 20}, epoch(40, learning_rate=0.002)]
    fit = solve(experiment, geometry, Settings(plan=plan, search={"starts": 1, "attempts": 2}))
    error = compare(crystal, experiment.g, fit.density, fit.u, None, VOXEL)
    assert error.overlap > 0.85 and error.u_pm < 3


def test_iterations_stay_on_the_device(case):
    with OneDevice():
        optimiser = optimiser_at(case[1], cube(case[2], 4, VOXEL), "meta")
        state = with_moments(optimiser.first, UNKNOWNS, 1)
        optimiser.iterate(state, [0, 2])
    assert {name for name, value in state.items() if not value.is_meta} == {"done"}
