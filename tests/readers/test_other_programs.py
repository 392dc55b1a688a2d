"""`mrbcdi inspect` on what cohere, cdiutils, bcdi and PyNX leave behind, written from their descriptions."""

from contextlib import suppress

import h5py
import numpy as np
import pytest
import tifffile
import yaml
from beamlines import REFLECTIONS, STATIONS, measured
from beamtime import cropped, noisy, pattern, typed, write_scan
from hypothesis import given, settings
from hypothesis import strategies as st

import mrbcdi
from mrbcdi.errors import MrbcdiError
from mrbcdi.inspection.cohere import read_conf
from mrbcdi.inspection.describe import describe

COUNTS = noisy(pattern())
MASK = np.zeros(COUNTS.shape, np.int8)
MASK[3, 4, 5] = 1


def sample_of(path, **blanks):
    text = describe(path).replace("MATERIAL", "Au").replace("[ROW, COLUMN]", "[104, 128]")
    for blank, value in blanks.items():
        text = text.replace(blank, value)
    return yaml.safe_load(text)["samples"]["crystal"]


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
    with pytest.raises(MrbcdiError, match="square roots"):
        describe(experiment)
    for peak in ("mp_5-6_111", "mp_9_-1-11"):
        for name in ("preprocessed_data/prep_data.tif", "phasing_data/data.tif"):
            (experiment / peak / name).parent.mkdir(parents=True)
            tifffile.imwrite(experiment / peak / name, COUNTS.astype(np.float32))
    section = sample_of(experiment, FIRST_ROW="80", FIRST_COLUMN="100")["measured"]
    np.testing.assert_array_equal(cropped(section).scan.counts, COUNTS)
    assert "mp_9_" in section["scans"][1]["stack"]
    with pytest.raises(MrbcdiError, match=r"data\.tif: holds cohere's square roots"):
        cropped(typed(experiment / peak / name))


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
