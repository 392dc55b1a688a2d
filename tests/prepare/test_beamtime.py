"""From a block's `numbers` to its samples, and from a file to the draft of such blocks."""

import os

import pytest
import yaml
from beamtime import DATA, needs_data, noisy, pattern, spec_scan, write_scan

from mrbcdi.config.load import validate
from mrbcdi.errors import MrbcdiError
from mrbcdi.inspection.describe import describe
from mrbcdi.pipeline.blocks import Blocks
from mrbcdi.pipeline.states import references, without_reports
from mrbcdi.prepare.beamtime import expanded, take

COUNTS = noisy(pattern((201, 8, 8), (15, 4, 4)))


class Beamtime:
    def __init__(self, folder):
        self.folder, self.spec = folder, folder / "au.spec"

    def scan(self, number, points=30, phi=-5, piezo=0, temperature=300, **options):
        before = self.spec.read_text() if self.spec.exists() else ""
        self.measured = write_scan(self.folder, COUNTS[:points], number, **options)
        del self.measured["scans"]
        added = self.spec.read_text().removeprefix(before).replace("90 -5", f"90 {phi}")
        added = added.replace("#o0", "#O2 Piezo_X  Temp\n#o0").replace(
            "#UIMDET", f"#P2 {piezo} {temperature}\n#UIMDET"
        )
        self.spec.write_text(before + added)

    def config(self, numbers, key="series", scans=(), **keys):
        block = {"lattice": 4.078, "measured": self.measured | {"scans": list(scans)}, "numbers": numbers}
        return validate({"seed": 7, key: {"au": block | keys}})


@pytest.fixture
def beamtime(tmp_path):
    return Beamtime(tmp_path)


def numbers(config):
    return {
        name: [scan.number for scan in each.measured.scans] for name, each in expanded(config).samples.items()
    }


def test_a_range_takes_the_finished_rocking_curves_and_a_single_number_is_taken_as_it_is(beamtime):
    beamtime.scan(1), beamtime.scan(2, 9), beamtime.scan(3, 20, planned=30)
    with beamtime.spec.open("a") as file:
        file.write(
            spec_scan(4).replace("th 10", "labx 10").replace("#L Theta", "#L Lab_X") + spec_scan(5, 30)
        )
    beamtime.scan(6, temperature=350), beamtime.scan(7, 12, planned=30)
    config = beamtime.config("1-", axis={"reading": "temp", "unit": "K"}, twin=True)
    assert take("au", config).left_out == {
        "too short": "2",
        "aborted": "3",
        "no rocking curve": "4",
        "no frames found": "5",
        "still being written": "7",
    }
    whole = expanded(config)
    assert whole.series["au"].states == ("au-1", "au-6") and whole.series["au"].axis.values == (300, 350)
    assert all(sample.twin and sample.seed == 7 for sample in whole.samples.values())
    assert list(numbers(beamtime.config([2, 3, 5, 7, 9]))) == ["au-2", "au-3", "au-5"]


def test_one_long_scan_does_not_displace_the_usual_ones(beamtime):
    beamtime.scan(1, 61), beamtime.scan(2, 41), beamtime.scan(3, 201)
    assert take("au", beamtime.config("1-")).left_out == {"too short": "2"}


def test_what_is_absent_repeated_or_aborted_at_the_end_is_named(beamtime):
    beamtime.scan(1)
    beamtime.spec.write_text(beamtime.spec.read_text() + spec_scan(2, 10))
    beamtime.scan(2), beamtime.scan(3, 20, planned=30)
    os.utime(beamtime.spec, (0, 0))
    assert take("au", beamtime.config("1-3, 7, 50-60")).left_out == {
        "only the earlier scans of that number": "2",
        "aborted": "3",
        "not in the file, which has 1-3": "7, 50",
    }
    assert list(numbers(beamtime.config(3))) == ["au-3"]


def test_a_series_follows_a_drifting_reflection_and_takes_no_other_for_it(beamtime):
    for number, phi in enumerate((0, 0, 60, 4, 120, 60, 8, 12), 1):
        beamtime.scan(number, phi=phi)
    assert take("au", beamtime.config("1-")).left_out == {"another reflection": "3, 5-6"}
    assert numbers(beamtime.config("1-", scans=[{}, {}])) == {"au-2": [2, 3], "au-4": [4, 6]}
    assert len(numbers(beamtime.config("1-", "particles"))) == 8


def test_states_follow_the_first_when_it_starts_from_an_earlier_result(beamtime):
    beamtime.scan(1), beamtime.scan(2)
    whole = expanded(beamtime.config("1-", start_from=beamtime.folder))
    assert references(whole.series, whole.samples) == {"au-1": "au-1", "au-2": "au-1"}
    assert whole.samples["au-1"].start_from == beamtime.folder


def test_the_last_scan_waits_for_its_last_frame_but_not_for_ever(beamtime):
    beamtime.scan(1), beamtime.scan(2)
    last = max(beamtime.folder.glob("frames/*2/*"))
    last.write_bytes(last.read_bytes()[:100])
    assert list(numbers(beamtime.config("1-9"))) == ["au-1"]
    os.utime(beamtime.spec, (0, 0))
    assert list(numbers(beamtime.config("1-9"))) == ["au-1", "au-2"]


def test_a_state_takes_one_scan_of_each_reflection_with_its_keys_and_its_value(beamtime):
    for number, phi in enumerate((0, 60, 0, 60, 60, 0, 0), 1):
        beamtime.scan(number, phi=phi, **{"points": 20, "planned": 30} if number == 4 else {})
    entries = [{"hkl": [1, 1, 1]}, {"hkl": [1, -1, 1]}, {"number": 5, "skip_frames": 3}]
    assert numbers(beamtime.config("1-2, 5-7", scans=entries)) == {"au-1": [1, 2], "au-5": [6, 5]}
    whole = expanded(beamtime.config("1-2, 5-6, 9-10", scans=entries, axis={"values": [10, 30, 50]}))
    assert whole.series["au"].axis.values == (10, 30)
    scans = whole.samples["au-5"].measured.scans
    assert [(scan.hkl, scan.skip_frames) for scan in scans] == [((1, 1, 1), ()), ((1, -1, 1), (3,))]


def test_scans_that_were_taken_stay_when_their_files_are_archived(beamtime, monkeypatch):
    monkeypatch.chdir(beamtime.folder)
    beamtime.scan(1), beamtime.scan(2, temperature=320)
    config = beamtime.config("1-", axis={"reading": "Temp"})
    before = (run := Blocks(in_job=False)).expanded(config)
    run.write({"au"})
    beamtime.scan(3)
    assert Blocks(in_job=True).expanded(config) == before
    for name in ("frames", "au.spec"):
        (beamtime.folder / name).rename(f"{name}.away")
        assert Blocks(in_job=False).expanded(config) == before


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"numbers": "5-1"}, "series.au.numbers: list the scans upwards"),
        ({"numbers": "1-3, 2"}, "each once"),
        ({"axis": {"name": "T"}}, "series.au.axis: give exactly one of reading and values"),
        ({"axis": {"values": [1, 2]}}, "2 values, for 2 scans, but numbers has no end"),
        ({"numbers": "1-3", "axis": {"values": [1, 2]}}, "but numbers lists 3"),
        ({"numbers": 2.5}, "series.au.numbers: '2.5' is no scan number"),
        ({"key": "particles", "axis": {}}, "particles.au.axis: unknown key. It belongs under .*series"),
        ({"states": ["a", "b"]}, "series.au.lattice: unknown key. A series has either states"),
        ({"axis": {"reading": "Tmp"}}, "scan 1 has no reading Tmp. It has: .*Temp"),
        ({"folow": False}, "series.au.folow: unknown key. Did you mean follow"),
    ],
)
def test_a_wrong_block_is_named(beamtime, keys, cause):
    beamtime.scan(1)
    with pytest.raises(MrbcdiError, match=cause):
        expanded(beamtime.config(**{"numbers": "1-"} | keys))


def test_each_state_has_one_reference_that_follows_none_but_itself():
    samples = {name: {"simulated": {}} for name in "abcde"} | {"f": {"simulated": {}, "plan": "table-1"}}
    series = {
        "one": ["a", "b", "f"],
        "two": ["b", "a", "c"],
        "three": {"states": ["d", "e"], "follow": False},
    }
    config = validate({"samples": samples, "series": series})
    assert references(config.series, config.samples) == dict.fromkeys("abc", "a")


def test_a_state_keeps_its_report_if_one_of_its_series_needs_it():
    series = {name: {"states": list(name), "full_reports": False} for name in ("abc", "bc")}
    config = validate({"samples": {name: {"simulated": {}} for name in "abc"}, "series": series})
    assert without_reports(config.series) == {"c"}


def drafted(path):
    return yaml.safe_load(describe(path).replace("MATERIAL", "Au").replace("ROW, COLUMN", "1, 1"))


def test_a_draft_groups_the_scans_by_position_and_reflection(beamtime):
    drifting = [(0, 3 * n, 300 + n) for n in range(4)]
    turning = [(phi, 100, 0) for phi in (0, 60, 0, 60)]
    for number, scan in enumerate(
        [*drifting, *turning, (0, 200, 0), (0, 300, 0), (0, 400, 0), (60, 401, 0)], 1
    ):
        beamtime.scan(number, 30, *scan)
    assert "these change: Temp" in describe(beamtime.spec)
    config = validate(drafted(beamtime.spec))
    assert [each.states for each in expanded(config).series.values()] == [
        ("au-a-1", "au-a-2", "au-a-3", "au-a-4"),
        ("au-b-5", "au-b-7"),
    ]
    assert list(numbers(config).values())[4:] == [[5, 6], [7, 8], [9], [10], [11, 12]]


@needs_data
def test_a_draft_finds_the_series_in_a_measured_file(tmp_path):
    """The sample was moved between 66 and 80, and 109 is of a neighbour. Those between are alignments."""
    (tmp_path / "au.spec").write_bytes((DATA / "au-34idc" / "example.spec").read_bytes())
    first, second, *_ = drafted(tmp_path / "au.spec")["series"].values()
    assert first["numbers"] == "54, 57, 60, 63, 66" and "95, 98, 118, 121" in second["numbers"]
