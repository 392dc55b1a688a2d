"""MATLAB, ImageJ, EDF, fio and CXI files, and links in HDF5."""

import gzip
from contextlib import ExitStack, suppress

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from beamlines import edf, fio
from beamtime import assert_same, cropped, cropped_array, noisy, pattern, typed, write_scan
from hypothesis import given, settings
from hypothesis import strategies as st

from mrbcdi.errors import MrbcdiError
from mrbcdi.readers.fio import parse
from mrbcdi.readers.source import open_stack, read_image

COUNTS = noisy(pattern())
FIO = fio({"om": 10 + np.arange(9) / 8, "del": 30.5, "energy": 9}, 9).replace("p10user", "Jérôme")
quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return cropped_array(tmp_path_factory.mktemp("plain"), COUNTS)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("scratch")


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["scan"], file["angles"] = COUNTS.transpose(0, 2, 1), np.ones((1, 24))
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "old.mat": lambda path: scipy.io.savemat(path, {"scan": COUNTS.transpose(1, 2, 0), "step": 0.01}),
    "new.mat": matlab_73,
    "lzw.tif": lambda path: tifffile.imwrite(path, COUNTS, compression="lzw"),
    "large.tif": lambda path: tifffile.imwrite(path, COUNTS.astype(">f4"), imagej=True, truncate=True),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_stack_gives_the_same_scan_or_when_cut_short_a_message(tmp_path, reference, name):
    WRITERS[name](tmp_path / name)
    assert_same(cropped(typed(tmp_path / name)), reference)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-3000])
    with pytest.raises(MrbcdiError, match=f"{name}.*cannot be read"):
        cropped(typed(tmp_path / name))


def test_the_frames_of_all_scans_may_share_one_folder(tmp_path, reference):
    write_scan(tmp_path, COUNTS + 1, 15)
    section = write_scan(tmp_path, COUNTS)
    for path in list(tmp_path.glob("frames/*/*.tif")):
        path.rename(tmp_path / "frames" / path.name)
    for folder in list(tmp_path.glob("frames/*/")):
        folder.rmdir()
    assert_same(cropped(section), reference)


@quick
@given(st.integers(0, 1024 + 4 * 48 * 56 - 1), st.booleans())
def test_an_edf_file_is_read_whole_or_not_at_all(scratch, length, zipped):
    path, packed = scratch / ("a.edf" + ".gz" * zipped), gzip.compress if zipped else bytes
    path.write_bytes(packed(edf(COUNTS[11])))
    np.testing.assert_array_equal(read_image(path), COUNTS[11])
    path.write_bytes(packed(edf(COUNTS[11])[:length]))
    with pytest.raises(MrbcdiError, match=r"a\.edf.*cannot be read"):
        read_image(path)


def read_fio(folder, data):
    (folder / "a_00007.fio").write_bytes(data)
    return parse(folder / "a_00007.fio")


@pytest.mark.parametrize(("encoding", "ending"), [("utf-8-sig", "\r\n"), ("cp1252", "\r")])
def test_however_a_fio_file_was_saved_the_readings_are_the_same(scratch, encoding, ending):
    header = read_fio(scratch, FIO.replace("\n", ending).encode(encoding))
    assert (header.planned, header.motors["del"], header.motors["fmbenergy"]) == (9, 30.5, 9000)
    np.testing.assert_array_equal(header.reading(["om"]), 10 + np.arange(9) / 8)


@quick
@given(st.integers(0, len(FIO)))
def test_a_fio_file_cut_anywhere_gives_only_true_rows(scratch, length):
    with suppress(MrbcdiError):
        current = read_fio(scratch, FIO[:length].encode()).columns.get("ipetra", [])
        assert len(current) < 2 or set(current) == {100.1}


@quick
@given(st.integers(0, len(FIO)), st.integers(0, 30), st.binary(max_size=8))
def test_any_damage_to_a_fio_file_gives_a_header_or_a_message(scratch, start, length, junk):
    with suppress(MrbcdiError):
        assert read_fio(scratch, FIO.encode()[:start] + junk + FIO.encode()[start + length :]).points <= 10


@pytest.mark.parametrize("place", ["instrument_1/detector_1", "detector_1", "data_1"])
def test_only_the_faults_in_a_cxi_mask_are_masked(tmp_path, place):
    bits = np.where(COUNTS[11] > 100, 0x1000, 0x10000).astype(np.uint32)
    bits[3, 4:8] |= np.uint32([0x1, 0x4, 0x200, 0x400])
    with h5py.File(tmp_path / "a.cxi", "w") as file:
        file["entry_1/data_1/data"], file[f"entry_1/{place}/mask"] = COUNTS, bits
    mask = cropped(typed(tmp_path / "a.cxi")).scan.mask
    assert np.argwhere(mask.any(0)).tolist() == [[3, 4], [3, 5], [3, 6], [3, 7]]


def virtual(file, name, source):
    layout = h5py.VirtualLayout(COUNTS.shape, "i4")
    layout[:] = h5py.VirtualSource(*source, COUNTS.shape)
    file.create_virtual_dataset(name, layout)


@pytest.mark.parametrize(
    ("link", "message"),
    [
        (lambda f: f.update(data=h5py.SoftLink("/gone")), "is a link to /gone, which a.h5 does not hold"),
        (lambda f: f.update(data=h5py.SoftLink("/b"), b=h5py.SoftLink("data")), "round in a circle"),
        (lambda f: f.update(data=h5py.ExternalLink("b.h5", "/data")), r"b\.h5, which is missing"),
        (lambda f: f.update(data=h5py.ExternalLink("a.h5", "/data")), "round in a circle"),
        (lambda f: virtual(f, "data", (".", "gone")), "is made of gone"),
        (lambda f: virtual(f, "data", (".", "data")), "round in a circle"),
    ],
)
def test_a_link_that_leads_nowhere_or_in_a_circle_is_named(tmp_path, link, message):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        link(file)
    with pytest.raises(MrbcdiError, match=rf"a\.h5, /\w+: .*{message}"):
        cropped(typed(tmp_path / "a.h5"))


@pytest.mark.parametrize("flags", [{"mode": "r"}, {"mode": "a"}, {"mode": "r", "swmr": True}])
def test_a_file_that_is_already_open_is_read_and_left_open(tmp_path, flags):
    with h5py.File(tmp_path / "a.h5", "w", libver="latest") as file:
        file["data"] = COUNTS
    with h5py.File(tmp_path / "a.h5", **flags) as theirs:
        with ExitStack() as files:
            np.testing.assert_array_equal(open_stack(files, tmp_path / "a.h5").frame(11), COUNTS[11])
        assert theirs["data"][11, 25, 22] == COUNTS[11, 25, 22]
