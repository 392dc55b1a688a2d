"""Each shipped beamline, from its files to every count's scattering vector."""

from contextlib import ExitStack

import h5py
import numpy as np
import pytest
from beamlines import CRYSTAL, REFLECTIONS, STATIONS, inspected, measured, write_beamtime
from beamtime import DATA, needs_data

import mrbcdi
from mrbcdi.config.instrument import Instrument
from mrbcdi.config.measured import ScanSettings
from mrbcdi.errors import MrbcdiError
from mrbcdi.lattice import g_sample
from mrbcdi.prepare.diffractometer import Pose, rotation, scattering_vector
from mrbcdi.prepare.rocking import energies, motor_angles
from mrbcdi.readers import nexus

SHAPE = (20, 32)


def vectors(scan):
    a = np.array(np.meshgrid(*scan.axes, indexing="ij"))
    bend = np.einsum("ijk,j...,k...->i...", scan.curvature, a, a) / 2
    return scan.peak[:, None, None, None] + np.tensordot(scan.steps, a, 1) + bend


def assert_counts_lie_at_their_q(scan, counts, q):
    """The brightest counts are each found by their value."""
    ours = vectors(scan)
    assert scan.counts.sum(dtype=float) == pytest.approx(counts.sum(), rel=1e-3)
    values, places, repeats = np.unique(counts, return_index=True, return_counts=True)
    values, places = values[repeats == 1], places[repeats == 1]
    found = np.isin(scan.counts, values)
    assert found.sum() > 0.99 * len(values)  # a sheared window leaves out a corner
    misses = ours[:, found] - q.reshape(3, -1)[:, places[np.searchsorted(values, scan.counts[found])]]
    assert np.linalg.norm(misses, axis=0).max() < 0.06 * np.linalg.norm(scan.steps[:, 1])


@pytest.mark.parametrize("name", STATIONS)
def test_the_config_that_inspect_prints_puts_every_count_at_its_q(tmp_path, name):
    sample = inspected(write_beamtime(tmp_path, name, REFLECTIONS[:1], SHAPE), name)
    assert sample["measured"]["beamline"] == name.split()[0]
    [scan] = mrbcdi.load_scans(sample | {"crop": {"shape": [32, 48, 48]}}).scans
    assert_counts_lie_at_their_q(scan, *measured(name, REFLECTIONS[0], SHAPE, None)[1:])
    assert scan.hkl.tolist() == [1, 1, 1]


@pytest.mark.parametrize("also", ["energy", "delta"])
def test_scans_of_the_energy_or_of_two_motors_are_put_on_a_nearly_square_grid(tmp_path, also):
    sample = inspected(write_beamtime(tmp_path, "esrf-id01", REFLECTIONS[:1], SHAPE, also), "esrf-id01")
    [scan] = mrbcdi.load_scans(sample).scans
    assert_counts_lie_at_their_q(scan, *measured("esrf-id01", REFLECTIONS[0], SHAPE, also)[1:])
    assert (
        any(scan.shear) and abs(np.linalg.det(scan.steps)) > 0.8 * np.linalg.norm(scan.steps, axis=0).prod()
    )


@pytest.fixture(scope="module")
def cristal(tmp_path_factory):
    path = write_beamtime(tmp_path_factory.mktemp("cristal"), "soleil-cristal", REFLECTIONS[:3], (32, 36))
    return inspected(path, "soleil-cristal") | {"crop": {"shape": [32, 36, 36]}}


def changed(sample, **keys):
    return sample | {"measured": sample["measured"] | keys}


def test_indices_are_found_up_to_symmetry(cristal):
    experiment = mrbcdi.load_scans(cristal)
    true = g_sample(CRYSTAL.lattice, CRYSTAL.orientation, np.transpose(REFLECTIONS[:3])).T
    np.testing.assert_allclose(experiment.g, true, atol=0.01)
    assert not experiment.warnings


def test_a_reversed_circle_is_refused_with_the_axis_that_fits(cristal):
    with pytest.raises(MrbcdiError, match=r"would fit .*axes: \{mg_phi: y\+\}"):
        mrbcdi.load_scans(changed(cristal, beamline={"base": "soleil-cristal", "axes": {"phi": "y-"}}))


@pytest.mark.parametrize(("key", "wrong", "right"), [("columns", "x-", r"x\+"), ("rows", "y+", "y-")])
def test_a_mirrored_detector_is_told_from_the_facets_flares(cristal, key, wrong, right):
    beamline = {"base": "soleil-cristal", "detectors": {"maxipix": {key: wrong}}}
    with pytest.raises(MrbcdiError, match=rf"disagree on the facets.*maxipix: \{{{key}: {right}\}}"):
        raise MrbcdiError(mrbcdi.load_scans(changed(cristal, beamline=beamline)).warnings[0])


@pytest.mark.parametrize("factor", [0.15, 10])
def test_a_distance_in_another_unit_is_named_before_any_fit(cristal, factor):
    with pytest.raises(MrbcdiError, match=r"disagree on the crystal's size.*distance_mm"):
        mrbcdi.reconstruct(
            mrbcdi.load_scans(changed(cristal, distance_mm=factor * STATIONS["soleil-cristal"].mm))
        )


@pytest.mark.parametrize("offsets", [{}, {"chi": 0}])
def test_a_specular_peak_at_p10_lies_along_y(offsets):
    p10 = Instrument.model_validate({"base": "P10", "offsets": offsets})
    angles = {"mu": 0, "om": 15, "chi": 90, "phi": 40, "gam": 0, "del": 30}
    q = scattering_vector(p10, Pose(angles, "om", 0, 9, 1800, "e4m", [0, 0]))
    np.testing.assert_allclose(q / np.linalg.norm(q), (0, 1, 0), atol=1e-9)


FILTERS = np.r_[[0] * 6, [1] * 2, [2] * 5, [1] * 3, [0] * 4]


@pytest.mark.parametrize(("kind", "masked"), [("fly", [18, 19]), ("step", [6, 8, 13, 16])])
def test_each_frame_at_sixs_takes_the_filters_that_were_in_its_beam(tmp_path, kind, masked):
    station = STATIONS["soleil-sixs"]
    readings, counts, _ = measured("soleil-sixs", REFLECTIONS[0], SHAPE, None)
    share = 3.0**-FILTERS
    exposed = share if kind == "fly" else (share + np.roll(share, 1)) / 2
    counts = np.random.default_rng(1).binomial(counts, exposed[:, None, None])
    station.write(tmp_path, 1, station, readings, counts)
    with h5py.File(next(tmp_path.glob("*.nxs")), "a") as file:
        scan = file["com_113934"]
        scan["SIXS/i14-c-c00-ex-config-att/att_coef"] = [3.0]
        if kind == "fly":
            scan["scan_data/attenuation"] = np.r_[0, 0, FILTERS[:-2]]
        else:
            scan["scan_data"].update(data_01=FILTERS, data_20=FILTERS[::-1])
            scan["scan_data/data_01"].attrs["long_name"] = "i14-c-c00/ex/roic/att"
            scan["scan_data/data_20"].attrs["long_name"] = "i14-c-c07/ex/fast_att.med-calc/attenuation"
    [scan] = mrbcdi.load_scans(inspected(tmp_path, "soleil-sixs")).scans
    assert np.flatnonzero(scan.mask.all((1, 2))).tolist() == masked
    gain = scan.gain[:, *(abs(axis).argmin() for axis in scan.axes[1:])]
    np.testing.assert_allclose(np.delete(gain, masked), np.delete(share, masked), rtol=1e-6)


@pytest.mark.parametrize("link", ["panda1", "panda1/energy"])
def test_a_fly_scan_of_the_energy_at_nanomax_takes_it_from_the_pandabox(tmp_path, link):
    station = STATIONS["maxiv-nanomax"]
    readings, counts, q = measured("maxiv-nanomax", REFLECTIONS[0], SHAPE, "energy")
    station.write(tmp_path, 1, station, readings, counts)
    with h5py.File(tmp_path / "scan_000001_panda1.h5", "w") as file:
        file["entry/instrument/pandabox/data/Energy.Value"] = 1000 * readings["energy"]
    with h5py.File(tmp_path / "000001.h5", "a") as file:
        del file["entry/measurement/energy"], file["entry/description"]
        file["entry/description"] = ["energyflyscan 8950 9050 19 0.1"]
        target = h5py.ExternalLink("scan_000001_panda1.h5", "/entry/instrument/pandabox/data/")
        file[f"entry/measurement/{link}"] = target
    experiment = mrbcdi.load_scans(inspected(tmp_path, "maxiv-nanomax"))
    assert_counts_lie_at_their_q(experiment.scans[0], counts, q)
    assert any("disagree on the direction of rows at" in warning for warning in experiment.warnings)


def test_only_the_merlins_rows_are_disputed_at_nanomax():
    nanomax = Instrument.model_validate("NanoMAX")
    assert (nanomax.disputes(["merlin"]), nanomax.disputes(["eiger1m"])) == (["rows"], [])


def i16_pose(number, from_beam=(0, 0)):
    i16 = Instrument.model_validate("diamond-i16")
    with ExitStack() as files:
        header = nexus.read_header(files, ScanSettings(hdf5=DATA / "i16", number=number), i16)
    angles = {motor: values[0] for motor, values in motor_angles(i16, header, header.points).items()}
    energy = energies(i16, header, header.points)[0]
    return i16, Pose(
        angles, "kth", 0, energy, i16.detectors["pil3_100k"].distance_mm, header.detector, from_beam
    )


@needs_data
def test_a_real_i16_header_gives_the_known_scattering_vector():
    np.testing.assert_allclose(
        scattering_vector(*i16_pose(1049598)) / 10, (0.23892, -0.00467, -0.01202), atol=6e-6
    )


@needs_data
@pytest.mark.parametrize("number", [1049598, 1040323])
def test_a_corner_of_the_i16_chip_is_where_the_files_own_chain_puts_it(number):
    with h5py.File(DATA / "i16" / f"{number}.nxs") as file:
        entry = file[next(iter(file))]

        def vector(path):
            x, y, z = entry[path].attrs["vector"]
            return np.array([-y, x, z]) * entry[path][0]

        pixel = vector("instrument/pil3_100k/transformations/origin_offset")
        pixel += 190 * vector("instrument/pil3_100k/module/slow_pixel_direction")
        pixel += 20 * vector("instrument/pil3_100k/module/fast_pixel_direction")
        for motor in ("offsetdelta", "delta", "gamma"):
            pixel = rotation(vector(f"instrument/transformations/{motor}")) @ pixel
        q = pixel / np.linalg.norm(pixel) - (0, 0, 1)
        for motor in ("mu", "theta", "kappa", "phi"):
            q = q @ rotation(vector(f"sample/transformations/{motor}"))
    i16, pose = i16_pose(number, (190 - 106.04, 20 - 239.24))
    np.testing.assert_allclose(scattering_vector(i16, pose), q * pose.energy_kev / 1.239842, atol=5e-5)
