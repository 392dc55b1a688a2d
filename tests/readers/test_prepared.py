"""The prepared HDF5 layout, and cropping and binning of its scans."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from mrbcdi.config.prepared import Prepared
from mrbcdi.config.window import Window
from mrbcdi.data import Experiment, Scan
from mrbcdi.errors import MrbcdiError
from mrbcdi.lattice import GOLD, g_sample
from mrbcdi.prepare.window import crop
from mrbcdi.readers.prepared import load_prepared
from mrbcdi.readers.stack import empty_planes

SHAPE = (16, 15, 18)
SCAN = "scans/dataset_7"


def positions(scan):
    """q - peak at every voxel."""
    return np.stack([scan.along(direction) for direction in np.eye(3)], -1)


@pytest.fixture
def scatterers():
    rng = np.random.default_rng(0)
    return rng.normal(0, 30, (5, 3)), rng.normal(0, 0.05, (5, 3))


@pytest.fixture
def path(tmp_path, scatterers):
    x, u = scatterers
    crystal, to_bragg, detector = Rotation.random(3, random_state=1).as_matrix()
    real = np.array([[12, 0, 0], [0, 13, 0], [3, -2, 11.0]])
    g = g_sample(GOLD, crystal, (1, 1, 1))
    n = np.moveaxis(np.indices(SHAPE), 0, -1) - np.array(SHAPE) // 2
    q = n @ (to_bragg.T @ detector @ np.linalg.inv(real).T @ np.diag(1 / np.array(SHAPE))).T
    with h5py.File(tmp_path / "scans.h5", "w") as file:
        file.create_group("global").attrs.update(lattice_parms=GOLD, Rcryst=crystal)
        file.create_group("scans").attrs["successful_scans"] = [7]
        group = file.create_group(SCAN)
        group.attrs.update(peak=g / 10, miller_idx=[1.0, 1, 1], RtoBragg=to_bragg, Bdet=detector, Breal=real)
        group["signal"] = np.abs(np.exp(2j * np.pi * (u @ g - q @ x.T)).sum(-1)) ** 2
    return tmp_path / "scans.h5"


def test_loaded_counts_have_the_physical_sign(path, scatterers):
    x, u = scatterers
    experiment = load_prepared(Prepared(path=path))
    (scan,) = experiment.scans
    physical = np.abs(np.exp(-2j * np.pi * (u @ scan.g + positions(scan) @ x.T)).sum(-1)) ** 2
    np.testing.assert_allclose(scan.counts, physical, atol=1e-3)
    assert not scan.mask.any()
    assert not experiment.warnings


def test_nan_negative_and_padding_are_masked(path):
    expected = np.zeros(SHAPE, bool)
    expected[5, 5, 5] = expected[6, 6, 6] = expected[:, :, :3] = True
    with h5py.File(path, "r+") as file:
        signal = file[SCAN]["signal"]
        signal[5, 5, 5], signal[6, 6, 6], signal[:, :, :3] = np.nan, -1, 0
    (scan,) = load_prepared(Prepared(path=path)).scans
    np.testing.assert_array_equal(scan.mask, expected)
    assert scan.counts.min() == 0


def test_empty_planes_in_a_dim_tail_are_true_zeros():
    assert not empty_planes(np.array([0, 0, 1, 0, 2, 5, 900, 4, 1, 1, 0])).any()
    assert empty_planes(np.array([0, 80, 90, 0, 70])).tolist() == [True, False, False, True, False]


def test_one_of_several_signals_is_chosen_by_name(path):
    with h5py.File(path, "r+") as file:
        counts = file[SCAN].pop("signal")[...]
        file[SCAN].create_group("signal").update(dim=counts, bright=10 * counts)
    with pytest.raises(MrbcdiError, match=r"prepared\.signal to one of: bright, dim"):
        load_prepared(Prepared(path=path))
    (scan,) = load_prepared(Prepared(path=path, signal="bright")).scans
    np.testing.assert_allclose(scan.counts, 10 * counts, rtol=1e-6)


@pytest.mark.parametrize(
    ("group", "name", "value", "message"),
    [
        (SCAN, "Breal", np.zeros((3, 3)), "dataset_7: the columns of Breal"),
        (SCAN, "peak", [1, 2], "dataset_7: peak must be 3 numbers"),
        (SCAN, "Bdet", np.ones((3, 3)), "Bdet are not orthogonal"),
        ("scans", "successful_scans", [8], "no member dataset_8"),
        ("global", "lattice_parms", [4, 4, 4, 10, 10, 170], "lattice_parms"),
    ],
)
def test_a_bad_field_is_named(path, group, name, value, message):
    with h5py.File(path, "r+") as file:
        file[group].attrs[name] = value
    with pytest.raises(MrbcdiError, match=f"scans.h5.*{message}"):
        load_prepared(Prepared(path=path))


def test_an_oversized_scan_and_a_truncated_file_are_refused(path):
    with h5py.File(path, "r+") as file:
        del file[SCAN]["signal"]
        file[SCAN].create_dataset("signal", (2048,) * 3, "f4", chunks=True)
    with pytest.raises(MrbcdiError, match="beyond the limit"):
        load_prepared(Prepared(path=path))
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(MrbcdiError, match="cannot be read as HDF5"):
        load_prepared(Prepared(path=path))


def sloping(slope):
    """An experiment whose counts are linear in q, with uneven steps along the first axis."""
    rng = np.random.default_rng(0)
    axes = [np.arange(30) - 12 + rng.uniform(-0.3, 0.3, 30), np.arange(31.0) - 20, np.arange(32.0) - 16]
    ones = np.ones((30, 31, 32), np.float32)
    scan = Scan("a", *np.ones((3, 3)), rng.normal(size=(3, 3)), axes, ones.copy(), ones, ones == 0)
    scan.counts[...] = 1000 + scan.along(slope)
    return Experiment([scan], list(GOLD), np.eye(3), "prepared")


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.tuples(*[st.integers(12, 50)] * 3), st.tuples(*[st.integers(1, 3)] * 3))
def test_geometry_follows_any_crop_and_bin(shape, factors):
    slope = np.array([1.0, -2, 3])
    (scan,) = crop(sloping(slope), Window(shape=shape, bin=factors)).scans
    np.testing.assert_allclose(scan.counts / np.prod(factors), 1000 + scan.along(slope), rtol=1e-5)
    assert scan.binning == list(factors)
    assert all(len(axis) * f <= most for axis, f, most in zip(scan.axes, factors, shape, strict=True))
    assert all(axis[0] < 0 < axis[-1] for axis in scan.axes)


def test_a_bin_sums_its_good_voxels_with_the_matching_gain():
    experiment = sloping(np.zeros(3))
    (fine,) = experiment.scans
    fine.mask[...] = np.random.default_rng(1).random(fine.mask.shape) < 0.6
    fine.counts[fine.mask] = 1e9
    (scan,) = crop(experiment, Window(bin=(1, 2, 2))).scans
    assert 0.05 < scan.mask.mean() < 0.2
    np.testing.assert_allclose((scan.counts / scan.gain)[~scan.mask], 4000)


def test_a_bin_that_leaves_nothing_is_refused():
    with pytest.raises(MrbcdiError, match="leave 1 of the 31 voxels along axis 1"):
        crop(sloping(np.zeros(3)), Window(bin=(1, 20, 1)))
