"""Known crystals, recovered from their counts alone."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest
import torch
from exact import exact_fit
from reference import OneDevice
from scipy import ndimage
from scipy.special import kl_div

from mrbcdi import store
from mrbcdi.config.sample import Grid, Settings
from mrbcdi.config.simulated import Simulated
from mrbcdi.config.solver import DEFAULT_PLAN, Epoch, Solver
from mrbcdi.data import Fit, voxel_centres
from mrbcdi.errors import MrbcdiError
from mrbcdi.lattice import GOLD, g_sample
from mrbcdi.model.terms import TERMS, Term
from mrbcdi.prepare.geometry import measure_geometry
from mrbcdi.result.finish import finish
from mrbcdi.simulate.scans import simulate
from mrbcdi.solve import descent, projections
from mrbcdi.solve.assess import is_explained
from mrbcdi.solve.choose import keep_best, likeness
from mrbcdi.solve.descent import descend
from mrbcdi.solve.device import choose_device
from mrbcdi.solve.fitting import Fitting
from mrbcdi.solve.grid import blank, regrid
from mrbcdi.solve.lift import displacement_for
from mrbcdi.solve.policy import solve
from mrbcdi.solve.problem import Problem, with_terms
from mrbcdi.solve.trial import Trial
from mrbcdi.solve.verdict import verdict
from mrbcdi.solve.withheld import withhold
from mrbcdi.validate import compare

SMALL = {"size_nm": 250, "window": (44, 48, 45), "oversampling": 2.4, "reflections": 4}
SCREW = [{"burgers": (0.5, 0.5, 0)}]


def solved(experiment, grid=None, **settings):
    geometry = measure_geometry(experiment, grid or Grid())
    fit = solve(experiment, geometry, Settings(**{"search": {"starts": 1, "attempts": 4}} | settings))
    return fit, finish(experiment, geometry, fit, twin=False)


def error_of(crystal, experiment, fit):
    return compare(crystal, experiment.g, fit.density, fit.u, None, fit.voxel_nm)


@pytest.fixture(scope="module")
def dislocated():
    return simulate(Simulated(**SMALL, dislocations=SCREW, phase_turns=1, seed=2))


@pytest.mark.parametrize("loss", ["poisson", pytest.param("amplitude", marks=pytest.mark.long)])
def test_a_strained_and_dislocated_crystal_is_recovered(dislocated, loss):
    crystal, experiment = dislocated
    fit, result = solved(experiment, solver={"loss": loss})
    error = error_of(crystal, experiment, fit)
    assert error.overlap > 0.96
    assert error.u_pm < 1.6
    assert result.converged


@pytest.mark.long
def test_long_intervals_on_the_stand_in_end_where_exact_gradients_do(dislocated, monkeypatch):
    experiment, solver = dislocated[1], Solver()
    fit, geometry = solved(experiment, plan=DEFAULT_PLAN[:2])[0], measure_geometry(experiment, Grid())
    start = regrid(fit, experiment.g, geometry.fine_voxel_nm, 2 * fit.voxel_nm)
    problem = Problem(experiment, start, solver, torch.device("cpu"))

    def descended():
        state = descent.descend(problem, start, Epoch(iterations=60), [0], Fitting(geometry, solver))
        return problem.result(start, state)

    cheap = descended()
    monkeypatch.setattr(descent, "_longest_interval", lambda *_: 1)
    exact = descended()
    assert np.mean(cheap.misfit) == pytest.approx(np.mean(exact.misfit), rel=0.03)
    inside = exact.density > 0.8 * exact.density.max()
    assert (
        np.std((cheap.u - exact.u)[:, inside], 1).max()
        < 0.5 * np.std((start.u - exact.u)[:, inside], 1).min()
    )


def test_a_spurious_fringe_fades_on_the_stand_in_as_on_exact_gradients(monkeypatch):
    crystal, experiment = simulate(Simulated(**SMALL, seed=2))
    x, box = voxel_centres((26, 26, 26), 12.0).reshape(-1, 3), (26, 26, 26)
    u = crystal.u(x).T + 0.01 * np.sin(2 * np.pi * x[:, 2] / 26)  # 0.3 radians, near the band's edge
    alpha = (crystal.depth(x) / 6).clip(-4, 2).reshape(box)
    start = regrid(Fit(alpha, u.reshape(3, *box), 12.0, [{}] * 4), experiment.g, 12.0, 24.0)
    problem = Problem(experiment, start, Solver(), torch.device("cpu"))
    fitting = Fitting(measure_geometry(experiment, Grid()))

    def excess():
        return problem.result(start, descend(problem, start, DEFAULT_PLAN[1], [0], fitting)).excess

    cheap = excess()
    monkeypatch.setattr(descent, "_longest_interval", lambda *_: 1)
    assert cheap < excess() + 1e-4


@pytest.mark.long
def test_peaks_that_are_masked_as_saturated_leave_the_rest_explained():
    crystal, experiment = simulate(Simulated(**SMALL, seed=2))
    fit = solved(
        experiment.masked(
            [scan.counts > 0.03 * scan.counts.max() for scan in experiment.scans[:2]] + [False] * 2
        )
    )[0]
    assert error_of(crystal, experiment, fit).u_pm < 0.35
    assert max(np.subtract(fit.misfit, fit.noise)) < 5e-4


def test_an_expanded_lattice_comes_back_as_tensile_strain():
    result = solved(simulate(Simulated(**SMALL | {"reflections": 3}, phase_turns=0, strain=4e-4))[1])[1]
    np.testing.assert_allclose(
        result.strain[:, :, result.density > 0.8].mean(-1), 4e-4 * np.eye(3), atol=2e-5
    )


@pytest.mark.parametrize("reflections", [1, pytest.param(2, marks=pytest.mark.long)])
def test_fewer_reflections_give_the_components_that_they_determine(reflections):
    crystal, experiment = simulate(Simulated(**SMALL | {"reflections": reflections}, shape="concave"))
    fit, result = solved(experiment)
    error = error_of(crystal, experiment, fit)
    assert error.overlap > 0.94
    assert error.u_pm < 1.6
    assert np.isnan(result.displacement).all()


@pytest.mark.parametrize("seed", [0, 110])
@pytest.mark.long
def test_one_scan_of_a_nearly_symmetric_crystal_does_not_end_between_the_twins(seed):
    """The first attempts on these crystals are mixtures, which leave an excess of 8e-4 or more."""
    crystal, experiment = simulate(
        Simulated(seed=seed, size_nm=200, reflections=1, window=(40, 40, 40), oversampling=4, phase_turns=0.1)
    )
    fit, _ = solved(experiment, search={"starts": 1})
    assert fit.excess < 5e-4
    assert error_of(crystal, experiment, fit).overlap > 0.92


@pytest.mark.parametrize(("worst", "wins"), [(0.02, True), (0.045, False)])
def test_a_fit_with_domains_wins_only_if_it_leaves_no_scan_far_off(dislocated, worst, wins):
    plain = blank(measure_geometry(dislocated[1], Grid()), 4, 25, 1.2)
    plain = replace(plain, misfit=[0.12, 0.02, 0.02, 0.02], noise=[0] * 4)
    split = replace(plain, misfit=[worst, 0.002, 0.002, 0.002], groups=[-1, 1, 1, 1])
    assert bool(keep_best(dislocated[1], [plain, split]).groups) == wins


@pytest.mark.long
def test_a_box_that_is_too_small_grows():
    crystal, experiment = simulate(Simulated(**SMALL | {"reflections": 3}))
    fit, _ = solved(experiment, Grid(size_nm=130), search={"starts": 1})
    assert error_of(crystal, experiment, fit).overlap > 0.96


@pytest.mark.long
def test_a_gap_across_the_peak_is_bridged(dislocated):
    crystal, experiment = dislocated
    gap = np.zeros(SMALL["window"], bool)
    gap[:, 24:26] = True
    scans = [replace(scan, mask=gap, counts=scan.counts * ~gap) for scan in experiment.scans[:2]]
    assert scans[0].counts.sum() < 0.7 * experiment.scans[0].counts.sum()
    fit, result = solved(replace(experiment, scans=scans + experiment.scans[2:]))
    assert min(fit.attempts) < 0.002
    assert not result.warnings
    error = error_of(crystal, experiment, fit)
    assert error.overlap > 0.96
    assert error.u_pm < 1.6


@pytest.mark.long
def test_peak_offsets_coherence_and_background_are_recovered():
    _, experiment = simulate(Simulated(**SMALL | {"oversampling": 3}, coherence_nm=300, background=2))
    shifts = np.random.default_rng(0).uniform(-0.5, 0.5, (4, 3))
    moved = [
        replace(s, axes=[a + d for a, d in zip(s.axes, shift, strict=True)])
        for s, shift in zip(experiment.scans, shifts, strict=True)
    ]
    fit, _ = solved(replace(experiment, scans=moved, source="measured"))
    views = np.array([np.linalg.norm(np.linalg.inv(scan.steps), axis=1) for scan in moved])
    assert 1 / (2 * np.pi * np.sqrt(np.mean(fit.term("blur") / views**2))) == pytest.approx(300, rel=0.2)
    assert fit.term("background", ()).mean() == pytest.approx(2, rel=0.3)
    # A uniform gradient of u explains part of any offsets; the rest is determined.
    missed = fit.offsets - [scan.steps @ shift for scan, shift in zip(moved, shifts, strict=True)]
    rest = missed - experiment.g @ np.linalg.lstsq(experiment.g, missed)[0]
    assert np.abs(rest).max() < 0.02 * np.linalg.norm(moved[0].steps[:, 0])


def test_scans_of_different_crystals_do_not_pass_as_a_result(dislocated):
    experiment = dislocated[1]
    stranger = simulate(Simulated(**SMALL, shape="concave", seed=5))[1].scans[0]
    scans = [replace(experiment.scans[0], counts=stranger.counts), *experiment.scans[1:]]
    _, result = solved(replace(experiment, scans=scans), search={"starts": 2, "attempts": 1})
    assert not result.converged
    assert result.verdict.startswith("Not converged") and "Scan 1 disagrees" in result.verdict


@pytest.mark.parametrize("misfit", [1e-3, 3e-3])
@pytest.mark.parametrize("scrambled", [False, True])
def test_kinks_in_a_steep_phase_leave_a_doubt_whatever_the_misfit(dislocated, scrambled, misfit):
    experiment, x = dislocated[1], voxel_centres((30, 30, 30), 1)
    radius, g = np.linalg.norm(x, axis=-1), dislocated[1].g[0]
    phase = 2.2 * x[..., 0] + scrambled * (radius < 4) * np.random.default_rng(0).uniform(-2, 2, radius.shape)
    u = np.multiply.outer(g / (g @ g), phase / (2 * np.pi))
    fit = Fit(
        (11 - radius).clip(-5, 5), u, 10.0, [{}] * 4, misfit=[misfit] * 4, noise=[1e-3] * 4, confirmed=True
    )
    judged = verdict(experiment, measure_geometry(experiment, Grid()), fit)
    assert judged.converged and judged.unexplained == (scrambled or misfit > 1e-3)
    assert ("too steep" in judged.sentence) == scrambled
    assert not (scrambled and "error bars allow" in judged.sentence)


@pytest.mark.parametrize(
    ("noise", "excess", "doubted"), [(3e-3, 8e-4, True), (2e-3, 2.4e-4, False), (16e-3, 1.3e-3, False)]
)
def test_only_in_dim_scans_may_the_priors_leave_a_large_excess(dislocated, noise, excess, doubted):
    """The figures are those of a mixture of the two images, of a sound bright fit, and of a sound dim one."""
    alpha = (11 - np.linalg.norm(voxel_centres((30, 30, 30), 1), axis=-1)).clip(-5, 5)
    fit = Fit(
        alpha, np.zeros((3, 30, 30, 30)), 10.0, [{}] * 4, misfit=[noise + excess] * 4, noise=[noise] * 4
    )
    judged = verdict(dislocated[1], measure_geometry(dislocated[1], Grid()), replace(fit, confirmed=True))
    assert judged.unexplained == doubted != is_explained(fit)


@pytest.mark.usefixtures("brief_search")
def test_the_same_seed_gives_the_same_bits(dislocated):
    plan = [
        {"resolution": "coarse", "minibatches": 3, "scans_per_minibatch": 2, "iterations": 2},
        {"iterations": 3},
    ]
    first, again, other = (
        solved(dislocated[1], plan=plan, seed=s, search={"starts": 1, "attempts": 1})[0] for s in (1, 1, 2)
    )
    assert np.array_equal(first.u, again.u) and np.array_equal(first.alpha, again.alpha)
    assert not np.array_equal(first.losses[0], other.losses[0])


def test_an_inverted_image_is_the_same_crystal_and_another_strain_is_not(dislocated):
    experiment = dislocated[1]
    empty = blank(measure_geometry(experiment, Grid()), 4, 15.0, 1.5)
    u = np.random.default_rng(0).normal(0, 0.03, empty.u.shape)
    fit = replace(empty, u=u, misfit=[0.1], noise=[0.0])
    twin = replace(
        fit, alpha=np.roll(np.flip(fit.alpha), 1, 0), u=-np.roll(np.flip(u, (1, 2, 3)), 1, 1), misfit=[0.2]
    )
    assert likeness(fit, twin, experiment.g) == pytest.approx(1, abs=0.01)
    assert keep_best(experiment, [twin, fit]).confirmed
    best = keep_best(experiment, [replace(twin, u=-u), fit])
    assert (best.confirmed, best.attempts, best.u is u) == (False, [0.1, 0.2], True)


@pytest.mark.parametrize("seed", range(12))
def test_any_wrapped_phases_of_a_displacement_lift_to_an_equivalent_one(seed):
    rng = np.random.default_rng(seed)
    hkl = rng.integers(-2, 3, (3, 1 + seed % 6))
    hkl[0, 0] = 1
    g = g_sample([GOLD, (3.1, 3.1, 10, 90, 90, 120)][seed % 2], np.eye(3), hkl[:, hkl.any(0)]).T
    turns = g @ rng.uniform(-3, 3, (3, 200))
    missed = g @ displacement_for(g, turns % 1 + rng.normal(0, 0.002, turns.shape)) - turns
    assert np.abs(missed - missed.round()).max() < 0.02


@pytest.mark.parametrize("stage", ["search", "calibrate"])
@pytest.mark.usefixtures("brief_search")
def test_iterations_stay_on_the_device_and_never_wait_for_it(dislocated, stage):
    """Meta tensors hold no values, so reading one on the host fails."""
    curved = [replace(scan, curvature=np.full((3, 3, 3), 1e-7)) for scan in dislocated[1].scans]
    experiment = replace(dislocated[1], scans=curved, source="measured")
    empty = blank(measure_geometry(experiment, Grid()), 4, 25.0, 1.2)
    with OneDevice():
        empty = empty if stage == "search" else with_terms(empty, TERMS, experiment, Solver())
        problem = Problem(experiment, empty, Solver(), torch.device("meta"), stage)
        steps = descent.step_sizes(problem, Epoch())
        state = descent.first_state(problem, empty, list(steps), 4)
        for batch in ([0, 2], [0, 1, 2, 3]):
            descent.iterate(problem, state, batch, steps, [1, 1], Solver())
        made = (
            projections.project(
                problem, empty, experiment.g, projections.Schedule("", (0, 0, 0.5)), np.random.default_rng(0)
            ).phasors
            if stage == "search"
            else ()
        )
    assert {name for name, value in state.items() if not value.is_meta} == {"done"}
    assert all(value.is_meta for value in made)


def test_a_missing_gpu_is_one_clear_error():
    with pytest.raises(MrbcdiError, match="device: cuda:99 was asked for"):
        choose_device("cuda:99")


@pytest.mark.long
def test_a_new_term_is_fitted_and_stored_with_no_other_change(dislocated, monkeypatch, tmp_path):
    class Slope(Term):
        """A beam that is brighter on one side."""

        name, shape = "slope", ()

        @staticmethod
        def is_on(scan, experiment, solver):
            return scan.name == "2"

        def on_pattern(self, value, recording):
            return recording.times(
                1 + value * self.view.tensor(self.view.window.along(np.array([50.0, 0, 0])))
            )

        def step(self):
            return 0.05

    for module in ("solve.selection", "model.predict"):
        monkeypatch.setattr(f"mrbcdi.{module}.TERMS", (Slope,))
    first, scan, *others = dislocated[1].scans
    tilted = replace(scan, counts=scan.counts * (1 + 0.4 * scan.along(np.array([50.0, 0, 0]))).clip(0))
    store.save(tmp_path / "fit.zarr", solved(replace(dislocated[1], scans=[first, tilted, *others]))[0])
    fit = store.load(tmp_path / "fit.zarr", Fit)
    assert fit.terms == [{}, {"slope": pytest.approx(0.4, abs=0.1)}, {}, {}] and fit.effects["slope"] > 0.03


def test_withheld_blocks_are_a_fringe_wide_and_spare_the_peak():
    experiment = simulate(Simulated(**SMALL | {"oversampling": 4, "reflections": 1}))[1]
    fitting = Fitting(measure_geometry(experiment, Grid()))
    [scan] = withhold(experiment, fitting).scans
    fringe = np.rint(fitting.geometry.sampling[0].oversampling).astype(int)
    whole = scan.mask[*(slice(n // side * side) for n, side in zip(scan.mask.shape, fringe, strict=True))]
    assert fringe.min() >= 4 and np.array_equal(ndimage.binary_opening(whole, np.ones(fringe)), whole)
    assert scan.mask.mean() == pytest.approx(0.1, abs=0.03) and not scan.mask.flat[scan.counts.argmax()]


def test_a_fit_starts_from_an_earlier_one_and_searches_if_that_is_another_crystal():
    crystal, experiment = simulate(Simulated(**SMALL, seed=2))
    geometry, settings = (
        measure_geometry(experiment, Grid()),
        Settings(plan=DEFAULT_PLAN[:1], search={"starts": 1}),
    )
    stranger = simulate(Simulated(**SMALL, shape="concave", seed=5, phase_turns=1))[0]
    own, other = (
        solve(experiment, geometry, settings, exact_fit(each, 4, 28)) for each in (crystal, stranger)
    )
    assert len(own.attempts) == 1 and error_of(crystal, experiment, own).twin == 1
    assert len(other.attempts) > 1 and likeness(own, other, experiment.g) > 0.95


@pytest.mark.usefixtures("brief_search")
def test_a_hopeless_search_ends_long_before_its_attempts_do(dislocated):
    rng, geometry = np.random.default_rng(0), measure_geometry(dislocated[1], Grid())
    scans = [
        replace(s, counts=s.counts * rng.exponential(size=s.counts.shape) ** 3) for s in dislocated[1].scans
    ]
    settings = Settings(
        plan=[{"resolution": "coarse", "iterations": 3}], search={"starts": 1, "attempts": 16}
    )
    fit = solve(replace(dislocated[1], scans=scans), geometry, settings)
    assert len(fit.attempts) < 12 and not verdict(dislocated[1], geometry, fit).converged


@pytest.mark.parametrize("axis", [0, 2])
def test_a_trial_scores_each_frames_withheld_counts_less_the_aliens(dislocated, axis):
    rng, plain = np.random.default_rng(0), dislocated[1]
    masks, strays = ([rng.random(scan.mask.shape) < 0.2 for scan in plain.scans] for _ in range(2))
    experiment = replace(plain, scans=[replace(s, rocking_axis=axis) for s in plain.scans]).masked(masks)
    fitting = Fitting(measure_geometry(plain, Grid()), Solver(), 0, "cpu")
    rest = withhold(experiment, fitting)
    start = blank(fitting.geometry, len(masks), fitting.geometry.coarse_voxel_nm, 1.2)
    trial = Trial(experiment, rest, fitting, start, Epoch(resolution="medium", iterations=2), "fit")

    expected = []
    for i, view in enumerate(trial.problem.views):
        n, mu = view.window.counts.astype(float), trial.problem.counts(trial.state, i).double().numpy()
        n, mu = n + 0.3, mu * n[view.used].sum() / mu[view.used].sum() + 0.3
        scored = (rest.scans[i].mask & ~masks[i] & ~strays[i])[view.region] & view.in_band()
        expected += list(np.moveaxis(kl_div(n, mu) * scored, axis, 0).sum((1, 2)))
    np.testing.assert_allclose(trial.misfits([replace(start, strays=strays)]), expected, 1e-4, 1e-4)


@pytest.mark.parametrize(("sigma", "equilibrium"), [(1.0, 0), (2.5, 5)])
@pytest.mark.usefixtures("brief_search")
def test_equilibrium_is_imposed_only_on_evidence(dislocated, monkeypatch, sigma, equilibrium):
    falling = count(100, -1)
    monkeypatch.setattr("mrbcdi.solve.trial.Trial.misfits", lambda *_, **__: np.array([next(falling)]))
    monkeypatch.setattr("mrbcdi.solve.strengths.lead_sigma", lambda *_: sigma)
    plan = [{"resolution": "coarse", "iterations": 2}, {"iterations": 2}]
    fit = solved(dislocated[1], plan=plan, search={"starts": 1, "attempts": 1})[0]
    assert fit.strengths.equilibrium == equilibrium
