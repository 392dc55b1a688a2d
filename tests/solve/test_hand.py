"""The hand from one reflection."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

import mrbcdi
from mrbcdi.config.sample import Grid, Settings
from mrbcdi.config.simulated import Simulated
from mrbcdi.data import Fit, voxel_centres
from mrbcdi.errors import MrbcdiError
from mrbcdi.model.terms import inverted
from mrbcdi.prepare.geometry import measure_geometry
from mrbcdi.result.cautions import refraction_pm
from mrbcdi.result.finish import finish
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.solve.fitting import Fitting
from mrbcdi.solve.hand import footing_sigma
from mrbcdi.solve.policy import run_epoch, solve
from mrbcdi.validate import compare_result

KEYS = {"seed": 3, "shape": "plate", "size_nm": 450, "window": (64, 64, 64), "oversampling": 2.8}
KEYS |= {"reflections": [(1, 1, 1)]}
PLAN = Settings().plan


@cache
def prepared(material, **keys):
    """All but the last epoch, fitted as gold whatever the crystal is made of."""
    experiment, gold = (
        mrbcdi.load_scans({"simulated": KEYS | keys, "material": name}) for name in (material, "Au")
    )
    experiment = replace(
        experiment, scans=[replace(experiment.scans[0], refraction=gold.scans[0].refraction)]
    )
    geometry = measure_geometry(experiment, Grid())
    fit = solve(experiment, geometry, Settings(plan=PLAN[:2], search={"starts": 1, "attempts": 2}))
    return experiment, geometry, fit, make_crystal(Simulated(**KEYS | keys))


def fitted(material, invert=False, substrate=None, **keys):
    experiment, geometry, fit, crystal = prepared(material, **keys)
    fit = run_epoch(
        experiment, inverted(fit) if invert else fit, PLAN, Fitting(geometry, substrate=substrate)
    )
    result = finish(experiment, geometry, fit)
    return SimpleNamespace(
        result=result, error=compare_result(crystal, result), notes=" ".join(result.warnings)
    )


def larger_face(**keys):
    """The normal of the facet that most exceeds what lies opposite, from points of the true crystal."""
    crystal = make_crystal(Simulated(**KEYS | keys))
    normals = crystal.planes[:, :3]
    heights = crystal.points()[0] @ normals.T
    near, far = ((h > h.max(0) - 15).sum(0) for h in (heights, -heights))
    return normals[np.argmax(near - far)]


@pytest.mark.parametrize("invert", [False, True])
def test_the_creases_give_the_true_hand_from_either_and_refraction_is_then_corrected(invert):
    run = fitted("Au", invert)
    assert run.error.twin == 1 and run.result.hand_sigma > 3 and "creases" in run.result.hand_basis
    assert run.error.u_pm < 0.7 and "Refraction" not in run.notes


def test_a_crystal_that_does_not_refract_gives_no_hand():
    result = fitted(None).result
    assert result.hand_sigma == 0 and result.hand_basis is None


@pytest.mark.parametrize("invert", [False, True])
def test_the_substrate_decides_where_the_counts_are_too_few(invert):
    keys = {"shape": "d-shaped", "peak_counts": 1500}
    run = fitted("Au", invert, larger_face(**keys), **keys)
    assert run.error.twin == 1 and run.result.hand_basis == "the side of the substrate"
    assert run.error.u_pm < 2 and "substrate" not in run.notes


def test_with_no_lead_the_error_is_what_refraction_is_said_to_leave_open():
    experiment, geometry, fit, crystal = prepared("Au", shape="d-shaped", peak_counts=1500)
    fit = run_epoch(experiment, fit, PLAN, Fitting(geometry))
    result = finish(experiment, geometry, fit)
    assert result.hand_sigma == 0 and fit.between_images
    error_pm = compare_result(crystal, result).u_pm
    assert refraction_pm(experiment, fit, result.support) == pytest.approx(error_pm, rel=0.3)


def test_the_counts_overrule_a_substrate_on_the_wrong_side_and_say_so():
    keys = {"shape": "d-shaped"}
    run = fitted("Au", False, -larger_face(**keys), **keys)
    assert run.error.twin == 1 and "creases" in run.result.hand_basis and "turned away" in run.notes


@pytest.mark.parametrize(("floor", "decides"), [(4, True), (9, True), (99, False)])
def test_only_a_flat_foot_tells_a_balls_hand(floor, decides):
    x, down = voxel_centres((31, 32, 33), 1), np.array([0.6, -0.8, 0])
    fit = Fit(2 * np.minimum(13 - np.linalg.norm(x, axis=-1), floor - x @ down), 0 * x.T, 10, [])
    askew = 3 * down + (0, 0, 0.3)
    assert footing_sigma(fit, askew) == pytest.approx(-footing_sigma(inverted(fit), askew), abs=1e-3)
    assert footing_sigma(fit, askew) > 3 if decides else abs(footing_sigma(fit, askew)) < 0.5


@pytest.mark.parametrize("keys", [{"substrate": [0, 0, 0]}, {"substrate": [0, -1, 0], "plan": "table-1"}])
def test_a_substrate_that_could_do_nothing_is_refused(keys):
    with pytest.raises(MrbcdiError, match="substrate"):
        mrbcdi.load_scans({"simulated": KEYS} | keys)
