import csv

from hypothesis import given, settings
from hypothesis import strategies as st

from mrbcdi.config.simulated import Simulated
from mrbcdi.model.terms import TERMS
from mrbcdi.report.tables import write_table
from mrbcdi.simulate.scans import simulate


def read(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, quoting=csv.QUOTE_NONNUMERIC))


@settings(derandomize=True, deadline=None, database=None)
@given(st.sampled_from(["", "=", " =", "-", "+", "@", "\t", "007"]), st.text(), st.floats(allow_nan=False))
def test_names_stay_text_and_numbers_stay_exact(tmp_path_factory, start, rest, number):
    path, name = tmp_path_factory.getbasetemp() / "table.csv", start + rest
    write_table(path, [{"name": name, "value": number}])
    [row] = read(path)
    assert row["name"] in (name, f"'{name}") and row["value"] == number
    assert not row["name"].lstrip(" ").startswith(tuple("=+-@\t\r"))


def test_no_term_gives_a_column_for_each_frame(tmp_path):
    [scan] = simulate(Simulated(window=(16, 16, 16), reflections=1))[1].scans
    reports = [kind.report(scan, 0 * kind.blank(scan)) for kind in TERMS]
    write_table(tmp_path / "t.csv", [{key: value for each in reports for key, value in each.items()}])
    [row] = read(tmp_path / "t.csv")
    assert "turn_sd_pixels" in row and not [name for name in row if name.startswith("frame_")]


def test_lists_become_columns_and_what_is_unknown_stays_empty(tmp_path):
    write_table(tmp_path / "t.csv", [{"hkl": None, "area": 2.5}, {"hkl": [1, -1, 0], "area": None}])
    assert list(read(tmp_path / "t.csv")[0]) == ["number", "hkl_1", "hkl_2", "hkl_3", "area"]
    assert read(tmp_path / "t.csv") == [
        {"number": 1, "hkl_1": "", "hkl_2": "", "hkl_3": "", "area": 2.5},
        {"number": 2, "hkl_1": 1, "hkl_2": -1, "hkl_3": 0, "area": ""},
    ]
