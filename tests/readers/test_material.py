import pytest

from mrbcdi.config.load import validate
from mrbcdi.config.material import Material
from mrbcdi.errors import MrbcdiError
from mrbcdi.lattice import HC_KEV_NM, gold_delta
from mrbcdi.readers.material import lattice_of, refraction

CIF = """# Å
data_global
_journal_year 1963
data_gold
_cell_length_a 4.0782(2)
_cell_length_b 4.0782(2)
_cell_length_c 4.0782(2)
_cell_angle_alpha 90
_cell_angle_beta 90
_cell_angle_gamma 90
loop_
_symmetry_equiv_pos_as_xyz
'x, y, z'
'x, 1/2+y, 1/2+z'
'1/2+X, Y, 1/2+Z'
'1/2+x, 1/2+y, z'
loop_
_atom_site_label
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
Au 0 0 0
"""
GOLD = pytest.approx([3.71e-5, 3.13e-6], rel=0.01)  # at 9 keV


@pytest.mark.parametrize(
    "typed", ["Au", " au", "Au 19.3", "Au, 19.3 g/cm3", {"formula": "Au", "density": 19.3}]
)
def test_gold_however_it_is_typed(typed):
    assert refraction(Material.model_validate(typed), HC_KEV_NM / 9) == GOLD
    assert gold_delta(HC_KEV_NM / 9) == pytest.approx(3.71e-5, rel=0.01)


def test_a_compound_is_its_crystal():
    formula, crystal = (refraction(Material.model_validate(text), 0.14) for text in ("SrTiO3 5.12", "SrTiO3"))
    assert formula == pytest.approx(crystal, rel=0.01)


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("latin-1", "\r")])
def test_a_cif_file_gives_the_index_and_the_lattice(tmp_path, encoding, newline):
    (path := tmp_path / "my gold.CIF").write_text(CIF, encoding, newline=newline)
    material = Material.model_validate(str(path))
    assert refraction(material, HC_KEV_NM / 9) == GOLD
    assert lattice_of(None, material) == pytest.approx([4.0782] * 3 + [90] * 3)


@pytest.mark.parametrize(
    "text", [CIF.replace("'x, y, z'", "'x, y, print(z)'"), "", "data_x\n_cell_length_a 4"]
)
def test_a_cif_file_is_never_run_and_a_broken_one_is_named(tmp_path, capsys, text):
    (path := tmp_path / "bad.cif").write_text(text, "utf-8")
    with pytest.raises(MrbcdiError, match=r"bad\.cif holds no crystal"):
        lattice_of(None, Material(cif=path))
    assert "0.0" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("typed", "message"), [("Pd", "formula with its density"), ("Xq 3", "Xq is no element")]
)
def test_an_unknown_material_is_named(typed, message):
    with pytest.raises(MrbcdiError, match=message):
        refraction(Material.model_validate(typed), 0.14)


def test_a_density_in_another_unit_is_refused():
    with pytest.raises(MrbcdiError, match=r"material.*25"):
        validate({"samples": {"a": {"simulated": {}, "material": "Au 19300"}}})
