"""Values as people type them."""

from contextlib import suppress

import pytest
import yaml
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
        ("[1, -1, 1]", ["1 -1 1", "(1 -1 1)", "'(1,-1,1)'", "1-11", "1 \N{MINUS SIGN}1 1"]),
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
        ("hkl: [1, -1, 1]", "skip_frames: [15-10]", "skip_frames: a range runs upwards"),
        ("hkl: [1, -1, 1]", "skip_frames: -1", "skip_frames: '-1' is no frame number"),
        ("hkl: [1, -1, 1]", "skip_frames: 0-999999999", "skip_frames: .*at most 10000"),
        ("hkl: [1, -1, 1]", "aliens: [{rows: [1-2, 5-6]}]", "rows: give one range"),
        ("[3, 4, 5]", "1-999999", "number: .*at most 100"),
    ],
)
def test_a_form_that_cannot_be_read_is_named(load, plain, form, message):
    with pytest.raises(MrbcdiError, match=message):
        load(PLAIN.replace(plain, form))


@pytest.mark.parametrize(
    ("plain", "forms"),
    [
        ("hkl: [0, 1, 1]", ["hkl: 011", "hkl: -011", "hkl: 0+1+1", "hkl: [-0, +1, 01]", "hkl: 01-11"]),
        ("hkl: [0, 0, 2]", ["hkl: 002", "hkl: 0002"]),
        ("hkl: [-1, 1, 0]", ["hkl: -110", "hkl: [-1, +1, 0, 0]"]),
        ("skip_frames: [17]", ["skip_frames: 17", "skip_frames: 017", "skip_frames: [17.0, 17]"]),
        (
            "skip_frames: [10, 11, 12]",
            ["skip_frames: [10-12]", "skip_frames: 10 - 12", "skip_frames: [12, 10-11]"],
        ),
        (
            "aliens: [{rows: [4, 9]}]",
            ["aliens: {rows: 4-9}", "aliens: [{rows: [4-9]}]", "aliens: {rows: 4 9}"],
        ),
        ("aliens: [{frames: [4, 4]}]", ["aliens: [{frames: 4}]"]),
        ("peak: [1, 2, 3]", ["peak: 1 2 3"]),
        ("monitor: false", ["monitor: no", "monitor: Off"]),
        *((f"name: '{name}'", [f"name: {name}"]) for name in ("111", "011", "1.10", "on")),
        ("dataset: '20.10'", ["dataset: 20.10"]),
        ("frames: ./2024", ["frames: 2024"]),
        ("frames: ./0054", ["frames: 0054"]),
    ],
)
def test_each_form_of_a_scans_key_is_the_plain_one(load, tmp_path, plain, forms):
    for folder in ("2024", "0054"):
        (tmp_path / folder).mkdir()
    configs = [load(PLAIN.replace("hkl: [1, -1, 1]", form)) for form in (plain, *forms)]
    assert all(config == configs[0] for config in configs)


def test_round_brackets_serve_on_a_line_of_their_own(load):
    block = PLAIN.replace(
        "{number: [3, 4, 5], hkl: [1, -1, 1]}", "number: 3, 4, 5\n          hkl: (1, -1, 1)"
    )
    assert load(block) == load(PLAIN)


def test_indices_that_another_reader_took_as_octal_are_refused():
    assert indices(yaml.safe_load("002")) == [0, 0, 2]
    for typed in ("011", "022", "020", "-011"):
        with pytest.raises(ValueError, match=r"write them as \[0, 1, 1\]"):
            indices(yaml.safe_load(typed))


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
