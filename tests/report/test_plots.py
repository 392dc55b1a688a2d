"""Figures for a paper, read back and set against the simulated crystal's own fields."""

from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from exact import crystal_with, exact_result
from matplotlib.figure import Figure
from PIL import Image
from scipy.spatial.transform import Rotation

import mrbcdi
from mrbcdi.analysis.maps import Maps
from mrbcdi.lattice import g_sample
from mrbcdi.report.scene import Scene
from mrbcdi.report.style import notice_figure, save_figure

CRYSTAL = crystal_with(size_nm=280)
RESULT = exact_result(CRYSTAL, side=30)
ONE = exact_result(CRYSTAL, [(1, 1, 1)], side=30)
X = np.stack(np.meshgrid(*RESULT.axes_nm, indexing="ij"), -1)


def normal(hkl):
    g = g_sample(CRYSTAL.lattice, CRYSTAL.orientation, hkl)
    return g / np.linalg.norm(g)


def drawn(result, field, **keys):
    axes = Figure().subplots()
    mrbcdi.plot_slices(result, field, ax=axes, colorbar=False, **keys)
    return axes.images[0].get_array().filled(np.nan)


def places(**keys):
    """Where each pixel of a slice lies."""
    return np.stack([drawn(RESULT, X[..., axis], **keys) for axis in range(3)], -1)


@pytest.mark.parametrize(
    ("field", "frame", "axes"),
    [
        ("strain xz", "sample", np.eye(3)[[0, 2]]),
        ("strain_xz", "crystal", CRYSTAL.orientation.T[[0, 2]]),
        ("Strain along [111]", "sample", [normal([1, 1, 1])] * 2),
    ],
)
def test_a_slice_by_hkl_lies_in_that_plane_with_g_up_and_has_the_true_strain(field, frame, axes):
    keys = {"plane": [1, -1, 0], "up": "g"}
    x, shown = places(**keys), drawn(RESULT, field, frame=frame, **keys)
    inner = CRYSTAL.depth(np.nan_to_num(x, nan=1e4).reshape(-1, 3)).reshape(shown.shape) > 30
    assert np.ptp(x[inner] @ normal([1, -1, 0])) < 0.01
    row, column = np.argwhere(inner).mean(0).astype(int)
    right, up = x[row, column + 1] - x[row, column], x[row + 1, column] - x[row, column]
    np.testing.assert_allclose(
        [up, np.cross(right, up) / 12], 12 * np.array([normal([1, 1, 1]), normal([1, -1, 0])]), atol=0.01
    )
    true = 1e4 * np.einsum("i,j,nij->n", *axes, CRYSTAL.strain(x[inner]))
    assert np.std(shown[inner] - true) < 0.1 * true.std()


def test_a_slice_along_the_axes_holds_the_voxels_themselves():
    shown = drawn(RESULT, "displacement y", plane="x", slices_through_nm=(30, 0, 0))
    index = list(RESULT.axes_nm[0]).index(30)
    voxels = 1e3 * RESULT.displacement[1, index].T[RESULT.support[index].T]
    np.testing.assert_allclose(shown[np.isfinite(shown)], voxels, rtol=1e-5)


def test_a_slice_by_facet_lies_just_below_it():
    facet, x = mrbcdi.measure_surface(RESULT).facets[1], places(plane="facet 2")
    assert np.nanmedian((facet.centre_nm - x) @ facet.normal) == pytest.approx(12, abs=2)


def test_in_one_measured_reflection_a_plane_by_hkl_follows_the_facets():
    true = exact_result(crystal_with(shape="wulff", size_nm=300), [(1, 1, 1)], side=32)
    turn = Rotation.from_rotvec(0.5 * true.directions[0]).as_matrix()
    scene = Scene(replace(true, mean_removed=True, orientation=turn @ true.orientation))
    for facet in scene.facets:
        assert scene.direction(tuple(facet.hkl))[0] @ facet.normal > np.cos(np.radians(3))
    with pytest.raises(mrbcdi.MrbcdiError, match="facets do not fix it"):
        mrbcdi.plot_slices(replace(ONE, mean_removed=True), plane=[1, -1, 0])


def test_one_reflection_has_its_phase_spacing_and_lattice_parameter():
    maps, inner = Maps(ONE), CRYSTAL.depth(X.reshape(-1, 3)).reshape(X.shape[:3]) > 30
    strain = np.einsum("i,j,nij->n", normal([1, 1, 1]), normal([1, 1, 1]), CRYSTAL.strain(X[inner]))
    phase = -2 * np.pi * CRYSTAL.u(X[inner]) @ ONE.g[0]
    assert np.std(maps["phase"][0].values[inner] - phase) < 0.01 * phase.std()
    for name, unstrained in {"lattice parameter": 4.078, "d spacing": 4.078 / 3**0.5}.items():
        np.testing.assert_allclose(
            maps[name][0].values[inner] / unstrained - 1, strain, atol=0.3 * strain.std()
        )
    assert [each.name for each in maps["strain"]] == ["strain along [111]"]
    assert "lattice parameter" not in [
        each.name for each in Maps(replace(ONE, lattice=[4, 4, 5, 90, 90, 90]))
    ]


def test_a_folder_a_colour_map_and_limits_are_taken(tmp_path):
    mrbcdi.save_result(tmp_path / "reconstruction.zarr", ONE)
    *panels, bar = mrbcdi.plot_slices(tmp_path, "strain", cmap="PuOr", limits=(-2, 3), up="g").axes
    assert [(a.images[0].cmap.name, a.images[0].get_clim()) for a in panels] == [("PuOr", (-2, 3))] * 3
    assert bar.get_ylabel() == "strain along [111] (10⁻⁴)"


def test_each_side_of_the_surface_shows_its_own_half():
    figure, sides = Figure(), {"right": 0, "top": 1, "front": 2}
    for axes, (side, axis) in zip(figure.subplots(1, 3), sides.items(), strict=True):
        mrbcdi.plot_surface(
            RESULT, X[..., axis], sides=side, cmap="bwr", ax=axes, colorbar=False, facets=False
        )
    figure.savefig(file := BytesIO(), format="png")
    red, _, blue, _ = np.array(Image.open(file), int).T
    assert (red - blue > 60).sum() > 30 * (blue - red > 60).sum()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"field": "strain xx"}, r"no field 'strain xx'.*strain along \[111\]"),
        ({"plane": "facet 99"}, "no facet 99"),
        ({"plane": "top"}, "report.plane.*give x, y, z"),
        ({"plane": [0, 0, 0]}, "report.plane.*0 0 0"),
        ({"ax": Figure().subplots()}, "3 of matplotlib's axes"),
        ({"field": np.zeros((3, 3, 3))}, "shape"),
    ],
)
def test_what_cannot_be_drawn_is_named(keys, message):
    with pytest.raises(mrbcdi.MrbcdiError, match=message):
        mrbcdi.plot_slices(ONE, **keys)


def test_the_crystal_frame_is_never_silently_ignored():
    with pytest.warns(UserWarning, match=r"only along \[111\]"):
        mrbcdi.plot_slices(ONE, "strain", frame="crystal", plane="z")
    u = np.einsum("i,i...", CRYSTAL.orientation[:, 0], 1e3 * RESULT.displacement)
    np.testing.assert_allclose(
        drawn(RESULT, "displacement x", frame="crystal", plane="z"), drawn(RESULT, u, plane="z"), atol=1e-3
    )


def test_a_stamp_and_a_footnote_cover_nothing(tmp_path):
    for name, marks in {"plain": (), "marked": ("In doubt", "Do not use")}.items():
        save_figure(lambda: notice_figure("text"), tmp_path / f"{name}.png", 100, *marks)
    plain, marked = (np.array(Image.open(tmp_path / f"{name}.png")) for name in ("plain", "marked"))
    assert (marked[40:120] == plain).all() and (marked[:40] < 255).any() and (marked[120:] < 255).any()
