"""Results of earlier releases. These fixtures and figures never change."""

import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr

import mrbcdi
from mrbcdi import store
from mrbcdi.analysis.conventional import Retrieval
from mrbcdi.data import Experiment, Fit, Geometry
from mrbcdi.paper.study import Study
from mrbcdi.prepare.crop import Cropped
from mrbcdi.simulate.crystal import Crystal
from mrbcdi.store import FORMAT_VERSION
from mrbcdi.uncertainty.halves import Uncertainty
from mrbcdi.uncertainty.leave_one_out import LeaveOneOut
from mrbcdi.uncertainty.patterns import Patterns
from mrbcdi.validate import Comparison

FIXTURES = Path(__file__).parent / "fixtures"
TERMS_OF_VERSION_1 = {"blur": ("blur",), "background": ("background", ())}
STAGES = {
    "truth": Crystal,
    "crops/1": Cropped,
    "experiment": Experiment,
    "geometry": Geometry,
    "epoch_1": Fit,
    "epoch_2": Fit,
    "half_1": Fit,
    "patterns": Patterns,
    "uncertainty": Uncertainty,
    "comparison": Comparison,
    "leave_one_out": LeaveOneOut,
    "phase_retrieval": Retrieval,
    "study": Study,
}


@pytest.fixture(scope="module", params=range(1, FORMAT_VERSION + 1))
def stages(request, tmp_path_factory):
    """The folder `stages` of a tiny run, in each version."""
    folder = tmp_path_factory.mktemp("stages")
    with tarfile.open(FIXTURES / f"version_{request.param}_stages.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def assert_holds(value, group):
    """Every attribute and array of the group is in the value, under its own name."""
    for name, stored in [*group.attrs.items(), *group.members()]:
        if name in ("format_version", "kind", "provenance", "length"):
            continue
        if isinstance(value, list | dict):
            found = value[int(name) if isinstance(value, list) else name]
        elif isinstance(value, Fit) and name in TERMS_OF_VERSION_1:
            found = value.term(*TERMS_OF_VERSION_1[name])
        else:
            found = getattr(value, name)
        if isinstance(stored, zarr.Group):
            assert_holds(found, stored)
        else:
            np.testing.assert_equal(found, stored[...] if isinstance(stored, zarr.Array) else stored, name)


@pytest.mark.parametrize(("name", "kind"), STAGES.items())
def test_a_stage_store_opens_whole(stages, name, kind):
    assert_holds(store.load(stages / f"{name}.zarr", kind), zarr.open_group(stages / f"{name}.zarr"))


def test_every_format_version_has_a_result():
    assert all((FIXTURES / f"version_{n}.zarr").is_dir() for n in range(1, FORMAT_VERSION + 1))


def test_a_version_1_result_opens():
    result = mrbcdi.open_result(FIXTURES / "version_1.zarr")
    assert result.density.shape == (16, 15, 16)
    assert result.voxel_nm == pytest.approx(13.3371126)
    assert result.density.sum() == pytest.approx(421.3698, rel=1e-5)
    np.testing.assert_allclose(
        result.displacement[:, 8, 7, 6], [-0.00554452, 0.00438367, 0.0046247], atol=1e-8
    )
    np.testing.assert_allclose(result.strain[0, :, 8, 7, 6], [-0.00047606, 0.000137, 0.000193], atol=1e-8)


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
def test_xarray_is_not_troubled_by_snakemakes_timestamp():
    assert (FIXTURES / "version_1.zarr" / ".snakemake_timestamp").exists()
    assert xarray.open_zarr(FIXTURES / "version_1.zarr").density.dims == ("x", "y", "z")
