import csv

from hypothesis import given, settings
from hypothesis import strategies as st

from mrbcdi.report.tables import write_table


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


def test_lists_become_columns_and_what_is_unknown_stays_empty(tmp_path):
    write_table(tmp_path / "t.csv", [{"hkl": None, "area": 2.5}, {"hkl": [1, -1, 0], "area": None}])
    assert list(read(tmp_path / "t.csv")[0]) == ["number", "hkl_1", "hkl_2", "hkl_3", "area"]
    assert read(tmp_path / "t.csv") == [
        {"number": 1, "hkl_1": "", "hkl_2": "", "hkl_3": "", "area": 2.5},
        {"number": 2, "hkl_1": 1, "hkl_2": -1, "hkl_3": 0, "area": ""},
    ]
