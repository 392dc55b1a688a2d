"""A half whose search goes astray is no sample of the noise."""

from dataclasses import replace

import numpy as np
import pytest
from exact import GEOMETRY, crystal_with, empty_experiment, exact_fit

from mrbcdi.config.sample import Settings
from mrbcdi.solve.fitting import Fitting
from mrbcdi.uncertainty import refit

CRYSTAL = crystal_with(size_nm=280, phase_turns=0.5)
FULL = replace(exact_fit(CRYSTAL, 4, 26), misfit=[1e-4], noise=[0])


@pytest.mark.parametrize(
    ("outcomes", "searches"),
    [
        ([(False, 2e-4)], 1),
        ([(True, 2e-4), (False, 2e-4)], 1),
        ([(False, 2e-3), (False, 2e-4)], 2),
        ([(False, 3e-3), (False, 2e-3), (True, 1e-3), (True, 1e-3)], 3),
    ],
)
def test_a_half_that_stalls_or_turns_into_the_twin_is_fitted_again(monkeypatch, outcomes, searches):
    fits = iter(replace(FULL.twin() if inverted else FULL, misfit=[misfit]) for inverted, misfit in outcomes)
    numbers = []
    monkeypatch.setattr(refit, "photon_half", lambda experiment, *_: experiment)
    monkeypatch.setattr(refit, "search", lambda *given: numbers.append(given[3]) or FULL)
    monkeypatch.setattr(refit, "run_epochs", lambda *_: next(fits))
    half = refit.fit_half(empty_experiment(CRYSTAL), 1, FULL, FULL, Settings(), Fitting(GEOMETRY))
    assert len(set(numbers)) == searches
    assert half.excess == min(misfit for inverted, misfit in outcomes if not inverted)
    np.testing.assert_array_equal(half.u, FULL.u)
