"""The exports, read back with VTK and h5py."""

import h5py
import numpy as np
import pytest
from exact import FCC, crystal_with, exact_result
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkContourFilter
from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLPolyDataReader

import mrbcdi
from mrbcdi.result.dislocations import find_dislocations
from mrbcdi.result.exports import write_hdf5, write_vtk_image, write_vtk_lines
from mrbcdi.result.fields import derived_fields, stored_fields

CRYSTAL = crystal_with({"burgers": (0.5, 0.5, 0)}, shape="plate")


@pytest.fixture(scope="module")
def result():
    return exact_result(CRYSTAL, side=(36, 38, 40))


def read(reader, path):
    reader.SetFileName(str(path))
    reader.Update()
    assert not reader.GetErrorCode()
    return reader.GetOutput()


def all_fields(result):
    return stored_fields(result) | derived_fields(result)


def test_vtk_puts_each_value_at_its_place(result, tmp_path):
    write_vtk_image(tmp_path / "r.vti", result, all_fields(result))
    image = read(vtkXMLImageDataReader(), tmp_path / "r.vti")
    assert image.GetFieldData().GetArray("converged").GetValue(0) == 1
    active = (getattr(image.GetPointData(), f"Get{kind}")() for kind in ("Scalars", "Vectors", "Tensors"))
    assert [array.GetName() for array in active] == ["density", "displacement", "strain"]
    for index in np.argwhere(result.support)[::500]:
        point = image.FindPoint([axis[i] for axis, i in zip(result.axes_nm, index, strict=True)])
        for name, field in all_fields(result).items():
            assert image.GetPointData().GetArray(name).GetTuple(point) == tuple(
                field.values[..., *index].ravel()
            )


def test_a_vtk_contour_is_the_true_surface_with_its_displacement(tmp_path):
    crystal = crystal_with()
    result = exact_result(crystal)
    write_vtk_image(tmp_path / "r.vti", result, all_fields(result))
    contour = vtkContourFilter()
    contour.SetInputData(read(vtkXMLImageDataReader(), tmp_path / "r.vti"))
    contour.SetValue(0, 0.5)
    contour.Update()
    points = vtk_to_numpy(contour.GetOutput().GetPoints().GetData())
    assert np.abs(crystal.depth(points)).max() < 4
    u = vtk_to_numpy(contour.GetOutput().GetPointData().GetArray("displacement"))
    assert (u - crystal.u(points)).std(0).max() < 0.1 * u.std()


@pytest.mark.parametrize("count", [0, 2])
def test_vtk_reads_the_dislocation_lines(result, count, tmp_path):
    [line] = find_dislocations(result)
    write_vtk_lines(tmp_path / "d.vtp", [line] * count)
    data = read(vtkXMLPolyDataReader(), tmp_path / "d.vtp")
    assert data.GetNumberOfLines() == count
    for cell in range(count):
        np.testing.assert_allclose(
            vtk_to_numpy(data.GetCell(cell).GetPoints().GetData()), line.points_nm, atol=1e-4
        )
        assert data.GetCellData().GetArray("burgers").GetTuple(cell) == (0.5, 0.5, 0)


def test_hdf5_has_the_fields_on_named_axes(result, tmp_path):
    write_hdf5(tmp_path / "r.h5", result, all_fields(result), find_dislocations(result))
    with h5py.File(tmp_path / "r.h5") as file:
        np.testing.assert_array_equal(file["von_mises_strain"], result.von_mises_strain)
        assert [dimension.label for dimension in file["strain"].dims] == ["i", "j", "x", "y", "z"]
        np.testing.assert_array_equal(file["strain"].dims[3]["y"], 12 * (np.arange(38) - 18.5))
        assert file["displacement"].attrs["units"] == "nm" and file.attrs["voxel_nm"] == 12
        assert file["dislocations/1"].attrs["burgers"].tolist() == [0.5, 0.5, 0]


def test_what_one_reflection_leaves_open_is_nan_in_both(tmp_path):
    result = exact_result(CRYSTAL, FCC[:1])
    write_hdf5(tmp_path / "r.h5", result, all_fields(result), find_dislocations(result))
    write_vtk_image(tmp_path / "r.vti", result, all_fields(result))
    points = read(vtkXMLImageDataReader(), tmp_path / "r.vti").GetPointData()
    assert np.isnan(vtk_to_numpy(points.GetArray("displacement"))).all() and not points.GetVectors()
    assert np.ptp(vtk_to_numpy(points.GetArray("projected_displacement"))) > 0.2
    with h5py.File(tmp_path / "r.h5") as file:
        assert np.isnan(file["strain"]).all() and np.isnan(file.attrs["mean_strain"]).all()
        assert np.isnan(file["dislocations/1"].attrs["burgers"]).all()


@pytest.mark.parametrize("reflections", [FCC, FCC[:1]])
def test_cxi_has_the_true_wave_of_each_reflection(reflections, tmp_path):
    result = exact_result(CRYSTAL, reflections, side=(36, 38, 40))
    mrbcdi.save_result(tmp_path / "r.CXI", result)
    with h5py.File(tmp_path / "r.CXI") as file:
        for number in range(1, len(reflections) + 1):
            image, plot = (file[f"entry_1/{name}_{number}"] for name in ("image", "data"))
            inside, axes = image["mask"][...] & 0x10000 > 0, list(plot.attrs["axes"])
            assert axes == list(image["scattering_vector"].attrs["components"]) == ["z", "y", "x"]
            places = np.stack(np.meshgrid(*(plot[axis] for axis in axes), indexing="ij"), -1)[inside]
            u = 1e-9 * CRYSTAL.u(1e9 * places[:, ::-1])[:, ::-1]
            ratio = plot["data"][...][inside] * np.exp(2j * np.pi * u @ image["scattering_vector"])
            assert abs(ratio.sum()) > 0.99 * abs(ratio).sum()
            np.testing.assert_allclose(image["image_size"], [480e-9, 456e-9, 432e-9])
            np.testing.assert_allclose(image["voxel_size"], [12e-9] * 3)
