"""Frames and headers in every supported form, as they really come, and what makes a crop rerun."""

import shutil
import tracemalloc

import h5py
import hdf5plugin
import numpy as np
import pytest
import tifffile
from beamtime import (
    DATA,
    assert_same,
    cropped,
    cropped_array,
    needs_data,
    noisy,
    pattern,
    place,
    typed,
    write_scan,
)
from pydantic import ValidationError

from mrbcdi.config.measured import Measured
from mrbcdi.errors import MrbcdiError

COUNTS = noisy(pattern())
CXI = "entry_1/instrument_1/detector_1"


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return cropped_array(tmp_path_factory.mktemp("plain"), COUNTS)


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "beam time é [1]"


@pytest.fixture
def section(folder):
    return write_scan(folder, COUNTS)


def frame(folder, index):
    return folder / "frames" / "au_S0005" / f"au_S0005_{index:05d}.tif"


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def write_hdf5(path, **datasets):
    with h5py.File(path, "w") as file:
        for name, data in datasets.items():
            file.create_dataset(name, data=data, **hdf5plugin.Bitshuffle())


WRITERS = {
    "big-endian.npy": lambda path: np.save(path, COUNTS.astype(">u2")),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(COUNTS)),
    "a.npz": lambda path: np.savez_compressed(path, COUNTS),
    "a.tiff": lambda path: tifffile.imwrite(path, COUNTS, compression="zlib"),
    "imagej.tif": lambda path: tifffile.imwrite(path, COUNTS.astype("f4"), imagej=True),
    "a.h5": lambda path: write_hdf5(path, **{"entry/frames": COUNTS, "sum": COUNTS.sum(0)}),
    "a.cxi": lambda path: write_hdf5(path, **{f"{CXI}/data": COUNTS, "entry_1/other": COUNTS + 1}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_kind_of_stack_gives_the_same_scan(tmp_path, reference, name):
    WRITERS[name](tmp_path / name)
    assert_same(cropped(typed(tmp_path / name)), reference)
    whole = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: len(whole) // 2])
    with pytest.raises(MrbcdiError, match=f"{name}.*cannot be read"):
        cropped(typed(tmp_path / name))


def test_the_masks_inside_cxi_and_npz_files_are_used(tmp_path):
    mask = np.zeros(COUNTS.shape, np.uint8)
    mask[3, 4, 5] = 1
    write_hdf5(tmp_path / "a.cxi", **{f"{CXI}/data": COUNTS, f"{CXI}/mask": mask})
    np.savez(tmp_path / "a.npz", counts=COUNTS, mask=mask)
    for name in ("a.cxi", "a.npz"):
        np.testing.assert_array_equal(cropped(typed(tmp_path / name)).scan.mask, mask)


def test_one_of_several_datasets_is_chosen_by_name(tmp_path, reference):
    write_hdf5(tmp_path / "a.h5", first=COUNTS + 1, second=COUNTS)
    with pytest.raises(MrbcdiError, match="set dataset to one of: first, second"):
        cropped(typed(tmp_path / "a.h5"))
    assert_same(cropped(typed(tmp_path / "a.h5"), dataset="second"), reference)


def test_oversized_and_pickled_stacks_are_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", (100_000, 64, 64), "i4", chunks=True)
    with pytest.raises(MrbcdiError, match="beyond the limit"):
        cropped(typed(tmp_path / "a.h5"))
    with pytest.raises(MrbcdiError, match="holds object"):
        cropped_array(tmp_path, COUNTS.astype(object))


def test_a_large_scan_is_never_held_whole(tmp_path):
    shape = (40, 960, 960)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", shape, "i4", chunks=(1, 100, 100))[8:32, 700:748, 300:356] = COUNTS
    section = typed(tmp_path / "a.h5") | {"detector": "big", "origin": None}
    detector = {"pixel_um": 75, "rows": "y-", "columns": "x+"}
    section["beamline"] = {"base": "aps-34idc", "detectors": {"big": detector}}
    tracemalloc.start()
    crop = cropped(section, crop={"shape": (32, 64, 64)})
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(place(crop), (19.3, 725.6, 322.2), atol=0.05)
    assert most < 0.6 * 4 * np.prod(shape)


def test_spec_and_tiffs_give_the_same_as_typed_angles_despite_stray_files(folder, section, reference):
    for name in ("Thumbs.db", "._au_S0005_00003.tif", "sum.tif", "dark_1.tif", "au_S0005_00003 copy 2.tif"):
        frame(folder, 0).with_name(name).write_text("junk")
    (folder / "frames" / "other_S0005").mkdir()
    (folder / "frames" / "au_S0015").mkdir()
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    assert_same(cropped(section), reference)
    assert before == {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def test_frames_may_count_from_one_without_leading_zeros(folder, section, reference):
    for index in range(24):
        frame(folder, index).rename(frame(folder, index).with_name(f"f{index + 1}.TIF"))
    assert_same(cropped(section), reference)


@pytest.mark.parametrize("index", [0, 7, 23])
def test_a_missing_or_truncated_frame_is_named_and_can_be_skipped(folder, section, index):
    frame(folder, index).write_bytes(frame(folder, index).read_bytes()[:3000])
    with pytest.raises(MrbcdiError, match=f"au_S0005.*frame {index} .*cannot be read.*skip_frames"):
        cropped(section)
    frame(folder, index).unlink()
    with pytest.raises(MrbcdiError, match=f"au_S0005: frame {index} of 24 is missing"):
        cropped(section)
    scan = cropped(section, skip_frames=[index]).scan
    assert np.flatnonzero(scan.mask.any((1, 2))).tolist() == [index]
    np.testing.assert_array_equal(scan.counts[~scan.mask], COUNTS[~scan.mask])


def test_an_aborted_scan_uses_the_points_that_were_recorded(tmp_path):
    crop = cropped(write_scan(tmp_path, COUNTS, points=23, planned=41))
    np.testing.assert_array_equal(crop.scan.counts, COUNTS[:23])
    assert "stopped after 23 of 41 points" in crop.warnings[0]


def test_the_config_overrides_the_header_and_energy_may_be_in_ev(folder, section, reference):
    edit(folder / "au.spec", "500 9\n", "500 9000\n")
    assert_same(cropped(section), reference)
    edit(folder / "au.spec", "12 0.5 500 9000", "99 0.5 0 0")
    assert_same(cropped(section, energy=9, distance_mm=500, angles={"gam": 12}), reference)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("#L Theta", "#L Lab_X", "no rocking curve.*here it is none"),
        ("#L Theta", "#L Delta", "no rocking curve.*here it is Delta"),
        ("\n10.1", "\n9.1", "Theta stops or turns back at point"),
        ("10.04 3 0.5 1000\n", "", "Theta jumps after point 3"),
        ("10.04 3", "nan 3", "Theta has no value at point 4"),
        (
            "camdist  Energy\n#o0 del th chi phi\n#o1 gam st cam en",
            "camdist  E",
            "no motor Energy.*give energy",
        ),
        ("500 9", "0.5 9", "0.5 is no detector distance"),
        ("#UIMDET 34idcTIM2:\n", "", "Set detector to one of: 34idcTIM1, 34idcTIM2"),
        ("100 56 80 48", "0 256 0 256", "Set origin"),
        ("  23 0.5", "  23 0.5\n#L a\n1\n#S 6 x", "has 1 points"),
    ],
)
def test_a_header_that_cannot_be_used_is_named(folder, section, old, new, message):
    edit(folder / "au.spec", old, new)
    with pytest.raises(MrbcdiError, match=f"au.spec, scan 5: .*{message}"):
        cropped(section)


def test_frames_of_a_longer_scan_are_refused(tmp_path):
    with pytest.raises(MrbcdiError, match="has 20 points but 24 frames"):
        cropped(write_scan(tmp_path, COUNTS, points=20))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"beamline": "aps34"}, "not one of aps-34idc, diamond-i16"),
        ({"energy": None}, "needs energy"),
        ({"energy": 500}, "no X-ray energy"),
        ({"angles": {"omega": 1}}, "omega is not one of the beamline's motors"),
        ({"refine": {"offsets": ["mu"]}}, "mu is not one of"),
        ({"detector": "pilatus"}, "pilatus is not one of"),
        ({"scans": [{"number": 1, "hkl": [1, 1, 1]}]}, "needs exactly one of spec, hdf5"),
    ],
)
def test_an_incomplete_section_is_refused_before_any_job(tmp_path, change, message):
    with pytest.raises(ValidationError, match=message):
        Measured(**typed(tmp_path) | change)


def add_bliss_scan(path, name, counts):
    with h5py.File(path, "a") as file:
        scan = file.create_group(name)
        scan["title"], scan["measurement/eta"] = "ascan eta 10 10.23 23 1", 10 + 0.01 * np.arange(24)
        scan.create_dataset("measurement/mpx1x4", data=counts, **hdf5plugin.Bitshuffle())
        scan.create_group("instrument/positioners").update(eta=10, phi=0, nu=0, delta=30, mononrj=9)
        scan.create_group("instrument/mpx1x4").update(beam_center_y=20, beam_center_x=30, distance=0.8)


def test_a_bliss_file_holds_several_scans(tmp_path):
    path = tmp_path / "a.h5"
    add_bliss_scan(path, "au_2.1", COUNTS)
    section = {
        "beamline": "esrf-id01",
        "bliss": path,
        "origin": (0, 0),
        "scans": [{"number": 2, "hkl": [1, 1, 1]}],
    }
    crop = cropped(section)
    np.testing.assert_array_equal(crop.scan.counts, COUNTS)
    assert (crop.pose.motor, crop.pose.distance_mm, crop.pose.angles["mu"]) == ("eta", 800, 0)
    add_bliss_scan(path, "au_12.1", COUNTS)
    with pytest.raises(MrbcdiError, match="has no scan 3; it holds 2, 12"):
        cropped(section, number=3)


def test_an_aborted_scan_with_room_for_twice_its_frames_is_no_burst(tmp_path):
    add_bliss_scan(tmp_path / "a.h5", "2.1", np.concatenate([COUNTS, 0 * COUNTS]))
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file["2.1/title"][()], file["2.1/instrument/positioners/distance"] = "ascan eta 10 10.47 47 1", 3
    section = {"beamline": "esrf-id01", "hdf5": tmp_path / "a.h5", "origin": (0, 0), "scans": [{"number": 2}]}
    crop = cropped(section)
    np.testing.assert_array_equal(crop.scan.counts, COUNTS)
    assert crop.pose.distance_mm == 800  # a motor of that name is not the detector's calibration


def test_a_folder_of_bliss_files_is_refused_and_an_unused_monitor_may_be_broken(tmp_path):
    add_bliss_scan(tmp_path / "au_0002.h5", "1.1", COUNTS)
    with h5py.File(tmp_path / "au_0002.h5", "a") as file:
        file["1.1/measurement/exp1"] = h5py.SoftLink("/gone")
    section = {"beamline": "esrf-id01", "hdf5": tmp_path, "origin": (0, 0), "scans": [{"number": 2}]}
    with pytest.raises(MrbcdiError, match="Give it, not its folder"):
        cropped(section)
    with pytest.raises(MrbcdiError, match="exp1: is a link"):
        cropped(section, number=1, hdf5=tmp_path / "au_0002.h5")
    assert cropped(section, number=1, hdf5=tmp_path / "au_0002.h5", monitor=False).scan.counts.any()


@pytest.mark.parametrize("scale", [1, 1e6])
def test_a_nameless_motor_is_the_one_after_scan_in_the_files_name(tmp_path, scale):
    with h5py.File(tmp_path / "beta_Ga2O3_ascan_mu_00002.nxs", "w") as file:
        file.create_group("com/scan_data").update(
            data_01=COUNTS, actuator_1_1=scale * (15 + np.arange(24) / 100)
        )
        file.update({f"com/SIXS/ex-{m}-med/position_pre": 20 for m in ("mu", "gamma", "delta")})
    section = {"beamline": "SIXS", "hdf5": tmp_path, "detector": "merlin", "origin": (0, 0), "energy": 9}
    section |= {"distance_mm": 500, "direct_beam": (9, 9), "scans": [{"number": 2}]}
    pose = cropped(section).pose
    assert (pose.motor, pose.step_deg, pose.angles["beta"]) == ("mu", pytest.approx(0.01), 0)
    with h5py.File(tmp_path / "beta_Ga2O3_ascan_mu_00002.nxs", "a") as file:
        file["com/scan_data/actuator_1_2"] = np.arange(24)
    with pytest.raises(MrbcdiError, match="actuator_1_2 move"):
        cropped(section)


@needs_data
def test_the_id01_file_with_compressed_frames_behind_its_virtual_dataset(tmp_path):
    shutil.copyfile(DATA / "id01-bliss" / "PTO_STO_SL_0001.h5", tmp_path / "id01.h5")
    section = {
        "beamline": "esrf-id01",
        "bliss": tmp_path / "id01.h5",
        "scans": [{"number": 20, "hkl": [0, 0, 2]}],
    }
    with pytest.raises(MrbcdiError, match=r"20\.1.*scan0020/mpx1x4_0000\.h5, which is missing"):
        cropped(section)
    (tmp_path / "scan0020").mkdir()
    counts = np.zeros((51, 516, 516), np.int32)
    counts[:, 106:266, 83:263] = noisy(pattern((51, 160, 180), (41, 79.604, 89.911)))
    write_hdf5(tmp_path / "scan0020" / "mpx1x4_0000.h5", **{"entry_0000/instrument/mpx1x4/data": counts})
    crop = cropped(section, crop={"shape": (51, 160, 180)})
    # The peak is on the direct beam's pixel with eta at half of delta, so it lies along the surface normal.
    length = 2 * np.sin(np.radians(37.046 / 2)) / 0.12398422
    np.testing.assert_allclose(crop.scan.peak, (0, length, 0), atol=2e-4)
    assert crop.pose.distance_mm == pytest.approx(566.851)
    assert crop.scan.mask.all((0, 1)).sum() == crop.scan.mask.all((0, 2)).sum() == 6
