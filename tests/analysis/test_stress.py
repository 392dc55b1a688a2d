"""Hooke's law and the local spacing, against textbook cases."""

from dataclasses import replace

import numpy as np
import pytest
import xrayutilities as xu
from exact import FCC, crystal_with, exact_result
from pydantic import ValidationError

from mrbcdi.analysis.stiffness import stiffness_gpa, stiffness_tensor
from mrbcdi.analysis.stress import measure_stress
from mrbcdi.config.analysis import Analysis, voigt_matrix
from mrbcdi.config.material import Material
from mrbcdi.errors import MrbcdiError
from mrbcdi.lattice import GOLD

AU = Material(name="Au")
EXPANDED = exact_result(crystal_with(phase_turns=0, strain=1e-3), side=20, voxel_nm=24.0)


def test_an_even_expansion_gives_the_bulk_modulus_and_its_energy():
    stress, bulk_mpa = measure_stress(EXPANDED, AU), (192.4 + 2 * 163.0) / 3 * 1e3
    np.testing.assert_allclose(stress.stress_mpa[..., 10, 10, 10], 3e-3 * bulk_mpa * np.eye(3), atol=0.5)
    cubic_metres = EXPANDED.support.sum() * 24e-9**3
    assert stress.energy_j / cubic_metres == pytest.approx(1e6 * bulk_mpa * 3e-3**2 / 2, rel=0.01)
    assert "constant" not in stress.note.split(".", 1)[1]
    assert "up to a constant" in measure_stress(replace(EXPANDED, mean_removed=True), AU).note


def test_the_stiffness_turns_with_the_crystal():
    """Along [111], C_1111 = (c11 + 2 c12 + 4 c44) / 3."""
    along = EXPANDED.orientation @ np.ones(3) / np.sqrt(3)
    tensor = stiffness_tensor(stiffness_gpa(AU, None, GOLD)[0], EXPANDED.orientation)
    assert tensor @ along @ along @ along @ along == pytest.approx((192.4 + 2 * 163.0 + 4 * 42.0) / 3)


def test_hexagonal_constants_make_the_matrix_of_xrayutilities():
    np.testing.assert_allclose(voigt_matrix((390, 145, 106, 398, 105)), xu.materials.GaN.cij / 1e9)


def test_zeros_from_xrayutilities_are_never_used():
    for name, crystal in vars(xu.materials).items():
        if isinstance(crystal, xu.materials.Crystal) and (
            found := stiffness_gpa(Material(name=name), None, GOLD)
        ):
            assert np.linalg.eigvalsh(found[0]).min() > 1, name
    assert stiffness_gpa(Material(name="pt"), None, GOLD)[0][0, 0] == 346.7
    assert stiffness_gpa(Material(name="Si"), None, GOLD)[0][0, 0] == pytest.approx(165.8, abs=0.1)


def test_what_is_lacking_is_said():
    assert "elastic_gpa" in measure_stress(EXPANDED, None).note
    one = exact_result(crystal_with(), FCC[:1], side=20, voxel_nm=24.0)
    assert measure_stress(one, AU).stress_mpa is None and "span space" in measure_stress(one, AU).note
    with pytest.raises(MrbcdiError, match="hexagonal cell"):
        measure_stress(EXPANDED, None, (390, 145, 106, 398, 105))


@pytest.mark.parametrize("constants", [(0, 0, 0), (100, 200, 50), (192e9, 163e9, 42e9), (1, 2, 3, 4)])
def test_impossible_constants_are_refused(constants):
    with pytest.raises(ValidationError, match="elastic_gpa"):
        Analysis(elastic_gpa=constants)


@pytest.mark.parametrize("mean_removed", [False, True])
def test_the_spacing_has_the_mean_strain_either_way(mean_removed):
    gradient = EXPANDED.projected_gradient * (not mean_removed)
    spacing = replace(EXPANDED, projected_gradient=gradient, mean_removed=mean_removed).spacing_nm((3, 1, 1))
    np.testing.assert_allclose(spacing[EXPANDED.support], 0.4078 / np.sqrt(11) * 1.001, rtol=2e-5)
    assert np.isnan(spacing[0, 0, 0])


def test_one_reflection_gives_only_its_own_spacing():
    one = exact_result(crystal_with(), FCC[:1], side=20, voxel_nm=24.0)
    assert np.isfinite(one.spacing_nm((2, 2, 2))).any() and np.isnan(one.spacing_nm((2, 0, 0))).all()
