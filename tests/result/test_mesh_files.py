"""The surface as a mesh, read by VTK."""

import numpy as np
import pytest
from exact import crystal_with, exact_result
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkFeatureEdges, vtkMassProperties
from vtkmodules.vtkIOGeometry import vtkSTLReader
from vtkmodules.vtkIOPLY import vtkPLYReader
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

import mrbcdi

CRYSTAL = crystal_with(size_nm=280)
RESULT = exact_result(CRYSTAL, side=30)
READERS = {"vtp": vtkXMLPolyDataReader, "ply": vtkPLYReader, "stl": vtkSTLReader}


def saved(path):
    mrbcdi.save_result(path, RESULT)
    reader = READERS[path.suffix[1:]]()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


@pytest.mark.parametrize("ending", READERS)
def test_the_mesh_is_closed_faces_outward_and_lies_on_the_crystal(ending, tmp_path):
    mesh, edges, mass = saved(tmp_path / f"surface.{ending}"), vtkFeatureEdges(), vtkMassProperties()
    edges.FeatureEdgesOff()
    for each in (edges, mass):
        each.SetInputData(mesh)
        each.Update()
    assert edges.GetOutput().GetNumberOfCells() == 0
    assert mass.GetVolume() == pytest.approx(RESULT.support.sum() * RESULT.voxel_nm**3, rel=0.03)
    points = vtk_to_numpy(mesh.GetPoints().GetData())
    assert (
        np.linalg.det(points[vtk_to_numpy(mesh.GetPolys().GetConnectivityArray()).reshape(-1, 3)]).sum() > 0
    )
    assert np.median(abs(CRYSTAL.depth(points))) < 2


def test_its_vertices_have_the_strain_and_the_facets_numbers(tmp_path):
    mesh = saved(tmp_path / "surface.vtp")
    points = vtk_to_numpy(mesh.GetPoints().GetData()).astype(float)
    strain, numbers = (vtk_to_numpy(mesh.GetPointData().GetArray(n)) for n in ("strain_along_g", "facet"))
    g = RESULT.g[0] / np.linalg.norm(RESULT.g[0])
    true = np.einsum("i,j,nij->n", g, g, CRYSTAL.strain(points))
    assert np.std(strain - true) < 0.3 * true.std() and (numbers > 0).mean() > 0.7
    for number, facet in enumerate(mrbcdi.measure_surface(RESULT).facets, 1):
        assert np.linalg.norm(points[numbers == number].mean(0) - facet.centre_nm) < RESULT.voxel_nm

    mrbcdi.save_result(tmp_path / "surface.ply", RESULT)
    header, _, body = (tmp_path / "surface.ply").read_bytes().partition(b"end_header\n")
    names = [line.split()[2] for line in header.decode().splitlines() if line.startswith("property float")]
    vertices = np.frombuffer(body, [(name, "<f4") for name in names], len(points))
    np.testing.assert_array_equal([vertices["facet"], vertices["strain_along_g"]], [numbers, strain])
