"""`mrbcdi inspect` on what cohere, cdiutils, bcdi and PyNX leave behind, written from their descriptions."""

import re
from contextlib import suppress

import h5py
import numpy as np
import pytest
import tifffile
import yaml
from beamlines import REFLECTIONS, STATIONS, inspected, measured, write_beamtime
from beamtime import DATA, assert_same, cropped, needs_data, noisy, pattern, typed, write_scan
from hypothesis import given, settings
from hypothesis import strategies as st

import mrbcdi
from mrbcdi.errors import MrbcdiError
from mrbcdi.inspection.describe import describe
from mrbcdi.readers.cohere import read_conf, read_configs

COUNTS = noisy(pattern())
MASK = np.zeros(COUNTS.shape, np.int8)
MASK[3, 4, 5] = 1


def sample_of(path, **blanks):
    text = describe(path).replace("MATERIAL", "Au").replace("[ROW, COLUMN]", "[104, 128]")
    for blank, value in blanks.items():
        text = text.replace(blank, value)
    [sample] = yaml.safe_load(text)["samples"].values()
    return sample


@pytest.fixture
def experiment(tmp_path):
    for number in (5, 6, 9):
        write_scan(tmp_path / "raw", COUNTS, number)
    conf = tmp_path / "au_5" / "conf"
    conf.mkdir(parents=True)
    (conf / "config").write_text('// made by hand\nbeamline = "aps_34idc"\nscan = "5-6,9"\n')
    (conf / "config_instr").write_text(
        'specfile = "/net/them/raw/au.spec"\ndata_dir = "C:\\new\\raw\\frames"\n'
    )
    return conf.parent


def make_multipeak(experiment):
    (experiment / "conf" / "config").write_text('beamline = "aps_34idc"\nmultipeak = True\n')
    peaks = 'scan = "5-6,9"\norientations = [[1, 1, 1], [-1, -1, 1]]\nlattice_size = 0.4078\n'
    (experiment / "conf" / "config_mp").write_text(peaks)


def test_a_cohere_experiment_leads_back_to_its_raw_frames(experiment):
    with (experiment / "conf" / "config_instr").open("a") as file:
        file.write("delta = 32.01\n")
    assert sample_of(experiment)["measured"]["angles"] == {"Delta": 32.01}
    [scan] = mrbcdi.load_scans(sample_of(experiment)).scans
    np.testing.assert_array_equal(scan.counts, 3 * COUNTS)
    make_multipeak(experiment)
    sample = sample_of(experiment)
    assert sample["lattice"] == 4.078
    assert sample["measured"]["scans"] == [
        {"number": [5, 6], "hkl": [1, 1, 1]},
        {"number": 9, "hkl": [-1, -1, 1]},
    ]


def test_without_raw_frames_coheres_sums_are_used_and_never_its_square_roots(experiment):
    make_multipeak(experiment)
    (experiment.parent / "raw" / "frames").rename(experiment.parent / "gone")
    assert "square roots" in describe(experiment) and sample_of(experiment)["measured"]["frames"] == "FOLDER"
    for peak in ("mp_5-6_111", "mp_9_-1-11"):
        for name in ("preprocessed_data/prep_data.tif", "phasing_data/data.tif"):
            (experiment / peak / name).parent.mkdir(parents=True)
            tifffile.imwrite(experiment / peak / name, COUNTS.astype(np.float32))
    section = sample_of(experiment)["measured"]
    assert section["origin"] == [80, 100]
    np.testing.assert_array_equal(cropped(section).scan.counts, COUNTS)
    assert "mp_9_" in section["scans"][1]["stack"]
    with pytest.raises(MrbcdiError, match=r"data\.tif: holds cohere's square roots"):
        cropped(typed(experiment / peak / name))


def write_configs(folder, **files):
    (folder / "conf").mkdir(parents=True, exist_ok=True)
    for name, values in files.items():
        (folder / "conf" / name).write_text("".join(f"{key} = {value!r}\n" for key, value in values.items()))
    return folder


@pytest.mark.parametrize("scanmot", [{}, {"scanmot": "th"}])
def test_what_coheres_window_saved_from_the_header_overrides_nothing(experiment, scanmot):
    plain = sample_of(experiment)
    files = {"specfile": "raw/au.spec", "data_dir": "raw/frames"}
    write_configs(
        experiment, config_instr=files | scanmot | {"th": 10.1, "chi": 90, "delta": 32, "energy": 9}
    )
    assert sample_of(experiment) == plain


def test_only_the_scans_that_cohere_sums_are_repeats(experiment):
    write_scan(experiment.parent / "raw", COUNTS[:10], 7)
    main = {"beamline": "aps_34idc", "scan": "5-9"}
    write_configs(experiment, config=main, config_prep={"exclude_scans": [6], "min_frames": 20})
    assert sample_of(experiment)["measured"]["scans"] == [{"number": [5, 9]}]
    write_configs(experiment, config=main | {"separate_scans": True})
    assert sample_of(experiment)["measured"]["scans"] == [{"number": 5}]


def test_at_34idc_roi_was_the_chips_region_and_is_now_a_crop(experiment):
    main, region = {"beamline": "aps_34idc", "scan": "5"}, [110, 56, 90, 48]
    write_configs(experiment, config=main | {"converter_ver": 3}, config_prep={"roi": region})
    assert sample_of(experiment)["measured"]["origin"] == [90, 110]
    for form, roi in {
        "start_point_dist": [2, 40, 8, 36],
        "start_point_end_point": [2, 8, 42, 44],
        "center_point_dist": [22, 26, 40, 36],
    }.items():
        prep = {"det_roi": region, "roi": roi, "roi_format": form, "beam_zero": [130, 100]}
        write_configs(experiment, config=main | {"converter_ver": 5}, config_prep=prep)
        section = sample_of(experiment)["measured"]
        assert (section["origin"], section["direct_beam"]) == ([90, 110], [100, 130])
        used = np.argwhere(~cropped(section).scan.mask[12])
        assert (used.min(0).tolist(), used.max(0).tolist()) == ([8, 2], [43, 41])


@needs_data
def test_coheres_example_scan_54_gives_the_known_peak(tmp_path):
    (tmp_path / "example_data").symlink_to(DATA / "au-34idc")
    files = {"data_dir": "AD34idcTIM2_example", "darkfield_filename": "dark.tif"}
    files |= {"whitefield_filename": "whitefield.tif"}
    folder = write_configs(
        tmp_path / "example_workspace" / "scan_54",
        config={"scan": "54", "beamline": "aps_34idc", "converter_ver": 3},
        config_instr={"diffractometer": "34idc", "specfile": "EXP_DIR/example_data/example.spec"},
        config_prep={key: f"EXP_DIR/example_data/{name}" for key, name in files.items()},
    )
    section = sample_of(folder)["measured"] | {"direct_beam": [128, 128]}
    assert {"dark", "whitefield"} <= section.keys()
    np.testing.assert_allclose(cropped(section).scan.peak, (-1.6915, 3.7760, -1.1065), atol=2e-3)


@pytest.mark.parametrize("key", ["roi", "det_roi"])
def test_coheres_regions_do_not_move_the_whole_frames_of_id01(tmp_path, key):
    path = write_beamtime(tmp_path, "esrf-id01", REFLECTIONS[:1], (20, 32))
    setup = {"h5file": path.name, "detector": "mpx1x4", key: [260, 256, 0, 256], "eta": 3.0, "scanmot": "eta"}
    main = {"beamline": "esrf_id01", "scan": "1", "converter_ver": 4}
    section = sample_of(write_configs(tmp_path / "esrf_1", config=main, config_instr=setup))["measured"]
    plain, keys = inspected(path, "esrf-id01")["measured"], {"crop": {"shape": [20, 32, 32]}}
    assert_same(cropped(section | {"direct_beam": [140, 380]}, **keys), cropped(plain, **keys))


def test_a_cohere_experiment_from_p10_takes_its_sample_and_its_mask(tmp_path):
    station = STATIONS["petra3-p10"]
    readings, counts, _ = measured("petra3-p10", REFLECTIONS[0], (20, 32), None)
    for number in (63, 64):
        station.write(tmp_path / "data", number, station, readings, counts)
    (tmp_path / "data" / "other_00063").mkdir()
    (tmp_path / "data" / "other_00063" / "other_00063.fio").touch()
    mask = np.zeros(station.chip)
    mask[245, 590] = 1
    np.save(tmp_path / "data" / "mask.npy", mask)
    setup = {"data_dir": "their/data", "sample": "gold", "darkfield_filename": "their/data/mask.npy"}
    setup |= {name: float(np.mean(value)) for name, value in readings.items()} | {"detector": "e500"}
    setup |= {"detdist": station.mm, "scanmot": "om", "scanmot_del": float(np.diff(readings["om"])[0])}
    folder = write_configs(
        tmp_path / "P", config={"beamline": "Petra3_P10", "scan": "63-64"}, config_instr=setup
    )
    keys = {"direct_beam": station.beam, "crop": {"shape": [20, 48, 48]}}
    raw = cropped(sample_of(folder)["measured"], **keys).scan
    row, column = (
        np.argwhere(raw.counts == 2 * counts.max())[0, 1:] - np.argwhere(counts == counts.max())[0, 1:]
    )
    assert np.argwhere(raw.mask[:, row + 4 : row + 28, column + 4 : column + 28].any(0)).tolist() == [[7, 2]]

    (tmp_path / "data").rename(tmp_path / "gone")
    (folder / "preprocessed_data").mkdir()
    tifffile.imwrite(folder / "preprocessed_data" / "prep_data.tif", counts.astype(np.float32))
    write_configs(folder, config_prep={"max_crop": [32, 32]})
    blanks = {"FIRST_DEGREES": str(readings["om"][0]), "FIRST_ROW": "234", "FIRST_COLUMN": "584"}
    summed = cropped(sample_of(folder, **blanks)["measured"], **keys).scan
    np.testing.assert_allclose(summed.peak, raw.peak, atol=2e-5)


def test_the_modules_of_p10s_eiger_are_numbered_down_then_across(tmp_path):
    crop = read_configs(write_configs(tmp_path, config_instr={"detector_module": 6})).crop
    assert crop == (550, 1040, 515, 1030)


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(st.lists(st.integers() | st.text("ab é/#=\"'"), max_size=4), st.text("[](),'\"1a=\n#", max_size=8))
def test_any_cohere_value_comes_back_and_any_damage_gets_a_message(tmp_path_factory, value, junk):
    path = tmp_path_factory.getbasetemp() / "config"
    path.write_text(f"key = {value!r}\r\n{junk}".replace("\\'", ""), encoding="utf-8-sig")
    with suppress(MrbcdiError):
        assert read_conf(path)["key"] == value or "\\" in repr(value)


def write_cdiutils(folder, number, regridded=False):
    station, (readings, counts, q) = (
        STATIONS["esrf-id01"],
        measured("esrf-id01", REFLECTIONS[number], (20, 32), None),
    )
    angles = {"sample_outofplane": "eta", "sample_inplane": "phi", "detector_inplane": "nu"}
    angles["detector_outofplane"] = "delta"
    (folder / f"S{number}").mkdir()
    mask = np.zeros(counts.shape, np.int8)
    mask[3, 4, 5] = 1
    np.savez(folder / f"S{number}" / f"S{number}_pynx_input_mask.npz", data=mask)
    with h5py.File(folder / f"S{number}" / f"S{number}_preprocessed_data.cxi", "w") as file:
        file["creator"], entry = "CDIutils", file.create_group("entry_1")
        entry.update({"image_1/data": counts, "image_2/data": counts + 1, "detector_1/mask": mask[0]})
        entry.update({"source_1/energy": 9000.0, "result_1/roi": [124, 156, 364, 396]})
        entry["parameters_1/orthogonalise_before_phasing"] = regridded
        calibration = {
            "cch1": 140,
            "cch2": 380,
            "pwidth1": 55e-6,
            "distance": station.mm / 1e3,
            "tilt": np.nan,
        }
        entry.create_group("detector_1/calibration").update(calibration)
        geometry = entry.create_group("geometry_1")
        geometry.update(sample_circles=["x-", "y-"], detector_circles=["y-", "x-"], is_cxi=True)
        geometry.update(detector_axis0_orientation="y-", detector_axis1_orientation="x+")
        geometry.create_group("angles").update({f"{k}_angle": readings[m] for k, m in angles.items()})
    return counts, q


def test_cdiutils_files_need_only_the_material(tmp_path):
    written = [write_cdiutils(tmp_path, number) for number in (0, 1)]
    for scan, (counts, q) in zip(mrbcdi.load_scans(sample_of(tmp_path)).scans, written, strict=True):
        assert np.argwhere(scan.mask).tolist() == [[3, 4, 5]]
        top = np.unravel_index(counts.argmax(), counts.shape)
        ours = scan.peak + scan.steps @ [axis[i] for axis, i in zip(scan.axes, top, strict=True)]
        np.testing.assert_allclose(ours, q[:, *top], atol=2e-5)


def test_regridded_data_are_refused_by_name(tmp_path):
    write_cdiutils(tmp_path, 0, regridded=True)
    np.savez(tmp_path / "S1_pynx_ortho_lin_24_48_56_1_1_1.npz", data=COUNTS)
    for path, program in zip(
        sorted(tmp_path.rglob("S*_p[ry][en][px]*[a1].*")), ("cdiutils", "bcdi"), strict=True
    ):
        for attempt in (describe, lambda path: cropped(typed(path))):
            with pytest.raises(MrbcdiError, match=f"{path.name}: was regridded by {program}"):
                attempt(path)


def test_bcdi_files_bring_their_mask_binning_and_angles(tmp_path):
    tag = "_norm_24_48_56_1_2_2"
    np.savez(tmp_path / f"S5_pynx{tag}.npz", data=COUNTS)
    np.savez(tmp_path / f"S5_maskpynx{tag}.npz", mask=MASK)
    with h5py.File(tmp_path / f"S5_preprocessing{tag}.h5", "w") as file:
        file["output/tilt_values"] = 10 + np.arange(24) / 100
    blanks = {"BEAMLINE": "34-ID-C", ": NAME": ": 34idcTIM2", "KEV": "9", ": MM": ": 500", "FIRST_ROW": "0"}
    blanks |= {
        "FIRST_COLUMN": "0",
        "EACH_OTHER_MOTOR: DEGREES": "chi: 90, phi: 0, del: 32, gam: 9",
        "MOTOR": "th",
    }
    crop = cropped(sample_of(tmp_path, **blanks)["measured"])
    np.testing.assert_array_equal(crop.scan.mask, MASK)
    assert (crop.scan.binning, crop.pose.step_deg) == ([1, 2, 2], pytest.approx(0.01))


def test_a_pynx_input_gives_what_it_has_and_a_result_is_refused(tmp_path):
    with h5py.File(tmp_path / "input.cxi", "w") as file:
        file.create_group("entry_1/instrument_1/detector_1").update(data=COUNTS, mask=MASK, distance=0.5)
        file["entry_1/instrument_1/source_1/energy"] = 9 * 1.602176634e-16
    section = sample_of(tmp_path / "input.cxi")["measured"]
    assert (section["energy"], section["distance_mm"], section["beamline"]) == (9, 500, "BEAMLINE")
    with h5py.File(tmp_path / "result.cxi", "w") as file:
        file.create_group("entry_1/image_1").update(data=COUNTS * 1j, mask=MASK)
    with pytest.raises(MrbcdiError, match="holds a reconstruction"):
        describe(tmp_path / "result.cxi")
    assert sample_of(tmp_path)["measured"] == section


def test_a_bare_stack_gets_a_config_with_blanks(tmp_path):
    write_scan(tmp_path, COUNTS)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["entry/frames"] = COUNTS
    for path in (tmp_path / "a.h5", tmp_path / "frames" / "au_S0005"):
        assert sample_of(path)["measured"]["scans"][0]["stack"] == str(path)


def test_a_file_of_several_arrays_gets_its_dataset(tmp_path):
    np.savez(tmp_path / "a.npz", theta=np.arange(24), flat=COUNTS[0], counts=COUNTS, note="gold")
    assert sample_of(tmp_path / "a.npz")["measured"]["scans"][0]["dataset"] == "counts"
    np.savez(tmp_path / "b.npz", raw=COUNTS, clean=COUNTS)
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file.update(raw=COUNTS, clean=COUNTS)
    for name in ("b.npz", "b.h5"):
        assert re.search("one of: (raw, clean|clean, raw)", describe(tmp_path / name))
        assert sample_of(tmp_path / name)["measured"]["scans"][0]["dataset"] == "DATASET"
    np.savez(tmp_path / "c.npz", theta=np.arange(24), phi=np.arange(24))
    with pytest.raises(MrbcdiError, match="holds no array of 8 or more frames"):
        describe(tmp_path / "c.npz")


def test_a_folder_stands_for_its_one_spec_or_bliss_file(tmp_path):
    write_scan(tmp_path / "aps", COUNTS)
    (tmp_path / "aps" / "notes.txt").write_text("#Scans of Monday")
    spec = (tmp_path / "aps" / "au.spec").rename(tmp_path / "aps" / "au")
    assert describe(tmp_path / "aps") == describe(tmp_path) == describe(spec)
    spec.with_name("pt.spec").write_bytes(spec.read_bytes())
    with pytest.raises(MrbcdiError, match=r"Give one of them: au, pt\.spec"):
        describe(tmp_path / "aps")
    bliss = write_beamtime(tmp_path, "esrf-id01", REFLECTIONS[:1], (20, 32))
    assert describe(tmp_path) == describe(bliss)
