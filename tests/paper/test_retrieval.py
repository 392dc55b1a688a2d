"""Conventional phase retrieval: its three updates, and a known crystal."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import ndtr

from mrbcdi.config.analysis import PhaseRetrieval
from mrbcdi.config.sample import Grid
from mrbcdi.config.simulated import Simulated
from mrbcdi.data import voxel_centres
from mrbcdi.paper.retrieval import Window, retrieve_phases, run_recipe
from mrbcdi.paper.scores import score
from mrbcdi.prepare.geometry import measure_geometry
from mrbcdi.simulate.scans import simulate
from mrbcdi.uncertainty.edge import fit_edge, fit_line


@pytest.mark.parametrize(
    ("algorithm", "outside"),
    [("er", lambda x, y: 0 * x), ("hio", lambda x, y: x - 0.9 * y), ("sf", lambda x, y: -y)],
)
def test_each_update_is_the_textbook_one_and_unknown_voxels_float(algorithm, outside):
    rng, shape = np.random.default_rng(0), (6, 5, 7)
    first = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    amplitude, known, support = rng.uniform(0, 20, shape), rng.random(shape) < 0.8, rng.random(shape) < 0.4
    x = first
    for _ in range(3):
        field = np.fft.fftn(x)
        y = np.fft.ifftn(np.where(known, amplitude * np.exp(1j * np.angle(field)), field))
        x = np.where(support, y, outside(x, y))
    settings = PhaseRetrieval(recipe=[{"algorithm": algorithm, "iterations": 3}])
    window = Window(torch.tensor(amplitude), torch.tensor(known))
    found = run_recipe(window, torch.tensor(first), torch.tensor(support), settings)
    np.testing.assert_allclose(found, x * support, atol=1e-9)


@pytest.mark.long
def test_the_recipe_phases_a_known_crystal_across_a_seam():
    settings = Simulated(
        seed=1, shape="concave", size_nm=200, window=(33, 36, 37), oversampling=2.6, reflections=3
    )
    crystal, experiment = simulate(settings)
    scan = experiment.scans[0].take([slice(None), np.delete(np.arange(36), [27, 28]), slice(None)])
    geometry, one = measure_geometry(experiment, Grid()), replace(experiment, scans=[scan])
    [found] = retrieve_phases(one, geometry, PhaseRetrieval(trials=2), 0, "cpu").scans
    assert score(found, crystal).solved
    assert not score(replace(found, phase=-found.phase), crystal).solved
    turns = abs(scan.steps.T @ found.basis) * np.array(experiment.scans[0].counts.shape)[:, None]
    np.testing.assert_allclose(turns, np.eye(3)[::-1], atol=1e-9)  # k belongs to the frames


def test_an_edge_has_the_same_width_on_a_sheared_grid_and_along_a_line():
    basis = np.array([[12, 0, 0], [0, 15, 0], [4, -3, 10.0]])
    density = ndtr((170 - np.linalg.norm(voxel_centres((41, 33, 51), 1) @ basis.T, axis=-1)) / 13)
    assert fit_edge(density, density > 0.5, basis).fwhm_nm == pytest.approx(2.355 * 13, rel=0.05)
    assert fit_line(density[20, 16], 10).fwhm_nm == pytest.approx(2.355 * 13, rel=0.01)
