"""The SPEC reader, and `mrbcdi inspect`."""

from contextlib import suppress

import numpy as np
import pytest
import yaml
from beamtime import DATA, SPEC_START, needs_data, noisy, pattern, spec_scan, write_scan
from hypothesis import given, settings
from hypothesis import strategies as st

from mrbcdi.config.instrument import Instrument
from mrbcdi.config.load import validate
from mrbcdi.errors import MrbcdiError
from mrbcdi.inspection.describe import describe
from mrbcdi.readers import spec

TEXT = SPEC_START.replace("user", "Jérôme, 5 µm") + spec_scan(3, 8) + spec_scan(7, 9, np.arange(9) + 100)
quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spec")

    def read(data, number=7, occurrence=None):
        path = folder / f"{hash(data)}.spec"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return spec.parse(spec.find_block(path, number, occurrence), Instrument.model_validate("aps-34idc"))

    return read


def test_a_scan_is_found_by_number_and_its_column_beats_the_header(read):
    header = read(TEXT)
    assert (header.points, header.planned, header.detector) == (9, 9, "34idcTIM2")
    assert header.region == (80, 100, 48, 56)
    assert header.reading(["slit top"]) == 0.5
    assert header.reading(["en"]) == 9
    np.testing.assert_allclose(header.reading(["th"]), 10 + 0.01 * np.arange(9))
    np.testing.assert_array_equal(header.reading(["monitor"]), np.arange(9) + 100)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "mac-roman"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "  \n"])
def test_however_the_file_was_saved_the_readings_are_the_same(read, encoding, ending):
    assert read(TEXT.replace("\n", ending).encode(encoding)).checksum == read(TEXT).checksum


def test_stray_bytes_in_a_comment_harm_nothing_and_utf_16_is_refused(read):
    stray = TEXT.encode().replace(b"10.04 3", b"#C \xff\x81\x00\x85 \xe2\n10.04 3")
    assert stray != TEXT.encode() and read(stray).checksum == read(TEXT).checksum
    with pytest.raises(MrbcdiError, match="save it with the encoding UTF-8"):
        read(TEXT.encode("utf-16"))


def test_comments_and_spectra_among_the_rows_are_passed_over(read):
    text = TEXT.replace("10.04 3 0.5 104", "#C Scan paused\n@A 1 2 3\\\n 4 5 6\n10.04 3 0.5 104")
    assert read(text).checksum == read(TEXT).checksum


def test_motor_names_follow_the_latest_file_header(read):
    text = TEXT + SPEC_START.replace("camdist  Energy", "Energy  camdist") + spec_scan(8)
    assert (read(text, 7).motors["Energy"], read(text, 8).motors["Energy"]) == (9, 500)


def test_a_repeated_number_needs_its_occurrence(read):
    text = TEXT + spec_scan(7, 12)
    with pytest.raises(MrbcdiError, match=r"occurs 2 times.*1 for line 26.*2 for line 43"):
        read(text)
    assert [read(text, 7, occurrence).points for occurrence in (1, 2)] == [9, 12]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("10.04 3 0.5 104", "10.04 0.5 104", "scan 7, line 37: has 3 values, but #L names 4"),
        ("10.04 3 0.5 104", "10,04 3 0.5 104", "scan 7, line 37: '10,04' is not a number"),
        ("#P1 12 0.5", "#P1 12", "#O1 names 4 motors, but #P1 has 3"),
        ("#S 7", "#S 4", "has no scan 7; it holds 3-4"),
        ("#S ", "#X ", "not a SPEC file"),
    ],
)
def test_damage_is_named(read, old, new, message):
    with pytest.raises(MrbcdiError, match=message):
        read(TEXT.replace(old, new))


@quick
@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=12))
def test_any_numbers_come_back(read, values):
    text = SPEC_START + "#S 7 x\n#L a b  c\n" + "".join(f"1 {value!r}\n" for value in values)
    assert read(text).columns["c"].tolist() == values


@quick
@given(st.integers(0, len(TEXT)))
def test_a_file_cut_anywhere_gives_only_true_rows(read, length):
    with suppress(MrbcdiError):
        monitor = read(TEXT[:length]).columns.get("Monitor", [])
        assert len(monitor) < 2 or list(monitor) == list(range(100, 100 + len(monitor)))


@quick
@given(st.integers(0, len(TEXT)), st.integers(0, 30), st.binary(max_size=8))
def test_any_damage_gives_a_header_or_a_message(read, start, length, junk):
    data = TEXT.encode()
    with suppress(MrbcdiError):
        assert read(data[:start] + junk + data[start + length :]).points <= 10


def test_inspect_marks_rocking_curves_and_prints_a_config_that_loads(tmp_path):
    folder = tmp_path / "beam time: é"
    write_scan(folder, noisy(pattern()))
    with (folder / "au.spec").open("a") as file:
        file.write(spec_scan(6).replace("th 10", "labx 10").replace("#L Theta", "#L Lab_X"))
        file.write(spec_scan(7, 3, planned=30) + spec_scan(8).replace("10.04 3", "oops 3"))
    text = describe(folder / "au.spec")
    rows = text.splitlines()[3:7]
    assert [row[2] for row in rows] == ["*", " ", " ", " "]
    assert "d = 2.35" in rows[0]
    assert "aborted" in rows[2]
    assert "'oops' is not a number" in rows[3]
    text = text.replace("MATERIAL", "Au")
    measured = validate(yaml.safe_load(text.replace("ROW, COLUMN", "1, 1"))).samples["au"].measured
    assert (measured.frames, [scan.number for scan in measured.scans]) == (folder / "frames", [5])


@needs_data
@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("au-34idc/example.spec", ["498 scans", "beamline: aps-34idc", "{number: 54}", "whitefield.tif"]),
        ("spec-sixc/JL124_1.spc", ["114 scans", "sample_circles", "{number: 113}"]),
        ("id01-bliss/PTO_STO_SL_0001.h5", ["*    20     51  ascan eta", "esrf-id01", "mpx1x4_0000.h5"]),
    ],
)
def test_inspect_on_measured_files(file, expected):
    text = describe(DATA / file)
    assert all(part in text for part in expected)
    assert "measured" in yaml.safe_load(text)["samples"][(DATA / file).stem]
