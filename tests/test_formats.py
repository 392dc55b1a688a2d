"""Results of earlier releases. These fixtures and figures never change."""

from pathlib import Path

import numpy as np
import pytest
import xarray

import mrbcdi
from mrbcdi.store import FORMAT_VERSION

FIXTURES = Path(__file__).parent / "fixtures"


def test_every_format_version_has_a_fixture():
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
