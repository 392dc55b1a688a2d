"""Values as people type them."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mrbcdi.config.load import load_config
from mrbcdi.config.typed import cell, indices, numbers
from mrbcdi.errors import MrbcdiError, listed

PLAIN = """\
samples:
  a:
    lattice: [4, 4, 4, 90, 90, 90]
    measured:
      beamline: aps-34idc
      spec: raw/a.spec
      frames: raw
      energy: 9.5
      distance_mm: 320
      direct_beam: [1, 2]
      scans:
        - {number: [3, 4, 5], hkl: [1, -1, 1]}
"""
quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)


@pytest.fixture
def load(tmp_path):
    (tmp_path / "raw").mkdir()
    (tmp_path / "raw" / "a.spec").touch()

    def load(text):
        (tmp_path / "config.yaml").write_text(text, encoding="utf-8")
        return load_config(tmp_path / "config.yaml")

    return load


@pytest.mark.parametrize(
    ("plain", "forms"),
    [
        ("[1, -1, 1]", ["1 -1 1", "(1, -1, 1)", "'(1,-1,1)'", "1-11", "1 \N{MINUS SIGN}1 1"]),
        ("9.5", ["9.5 keV", "9500 eV", "9.5keV", "9,5 keV"]),
        ("320", ["0.32 m", "32 cm", "320mm"]),
        ("aps-34idc", ["34-ID-C", "APS 34-ID-C", "aps_34idc"]),
        ("[4, 4, 4, 90, 90, 90]", ["4", "0.4 nm", "[4]", "4 4 4 90 90 90"]),
        ("raw/a.spec", [r".\raw\a.spec"]),
        ("[3, 4, 5]", ["3-5", "[3, 4-5]"]),
    ],
)
def test_each_form_is_the_plain_config(load, plain, forms):
    assert all(load(PLAIN.replace(plain, form)) == load(PLAIN) for form in forms)


@pytest.mark.parametrize(
    ("plain", "form", "message"),
    [
        ("320", "3 ft", "distance_mm: its unit is ft"),
        ("9.5", "9 mm", "energy: its unit is mm"),
        ("raw/a.spec", r"D:\raw\a.spec", "spec: .*Windows drive"),
        ("raw/a.spec", "RAW/a.spec", "Did you mean raw"),
        ("[1, -1, 1]", "1 1", "hkl: .*three or four"),
        ("[3, 4, 5]", "1-999999", "number: .*at most 100"),
    ],
)
def test_a_form_that_cannot_be_read_is_named(load, plain, form, message):
    with pytest.raises(MrbcdiError, match=message):
        load(PLAIN.replace(plain, form))


def test_aliases_of_aliases_are_refused_before_they_are_expanded(load):
    lines = ["a0: &a0 [x]", *(f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]" for i in range(1, 30))]
    with pytest.raises(MrbcdiError, match=r"line \d+: with its aliases written out.*4 MB"):
        load("\n".join(lines))


@quick
@given(st.lists(st.integers(-9, 9), min_size=3, max_size=4), st.sampled_from(["", " ", ", ", ","]))
def test_any_indices_come_back(hkl, separator):
    assert indices(separator.join(map(str, hkl))) == hkl


@quick
@given(st.sets(st.integers(0, 40), min_size=2, max_size=12))
def test_any_repeats_come_back(scans):
    assert numbers(listed(scans)) == tuple(sorted(scans))


@quick
@given(st.text("0123456789-+., ()[]nmÅe", max_size=12), st.sampled_from([cell, indices, numbers]))
def test_any_text_gives_a_value_or_a_message(text, parser):
    with suppress(ValueError):
        assert isinstance(parser(text), int | list | tuple)
