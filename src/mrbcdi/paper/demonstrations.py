"""Fourier resampling, shown on a faceted crystal with screw dislocations."""

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle
from scipy import ndimage
from scipy.spatial.transform import Rotation
from torch import Tensor

from ..config.simulated import Dislocation, Simulated
from ..lattice import g_sample
from ..model.resampling import bulk, bulk_size, rotate, shear
from ..report.style import HALO, POSITIVE, colour_bar, panel_grid
from ..simulate.crystal import make_crystal
from .panels import PHASES, PLANES, central_slice, name_planes, show_slices
from .stated import EXAMPLE_BASIS, example_voxel_nm

SIZE, SHOWN = 128, 56  # voxels across the array, and across the part that is drawn
ONE_SCREW = (Dislocation(burgers=(0.5, 0.5, 0), through_nm=(3, 5, 7)),)
THREE_SCREWS = tuple(
    Dislocation(burgers=burgers, through_nm=point)
    for burgers, point in (
        ((0.5, 0.5, 0), (60, 5, 70)),
        ((0.5, 0.5, 0), (-80, 5, 20)),
        ((-0.5, -0.5, 0), (20, 5, -90)),
    )
)
AMPLITUDE_SCALE, PHASE_SCALE = Normalize(0, 1.2), Normalize(-np.pi, np.pi)
ARROW = {"arrowstyle": "-|>", "color": "red", "linewidth": 1.4, "shrinkA": 0, "shrinkB": 0}


def bulk_resampling_figure() -> Figure:
    original = _wave(ONE_SCREW)
    figure, grid = _before_and_after(original, _bulk_resampled(original), ("original", "bulk-resampled"))
    steps = np.diag(EXAMPLE_BASIS) / example_voxel_nm()
    for axes, plane in zip(grid[0], PLANES, strict=True):
        for axis, direction in zip(plane, np.array([(0, 1), (1, 0)]), strict=False):
            for side in (direction, -direction):  # a longer step makes the crystal smaller in the array
                _arrow(axes, *(0.47 * side, 0.35 * side)[:: 1 if steps[axis] > 1 else -1])
    taken = ", ".join(f"{SIZE / bulk_size(SIZE, step):.3f}" for step in steps)
    figure.supxlabel(f"steps: {taken} voxels", y=-0.03, size=10)
    return figure


def shear_resampling_figure() -> Figure:
    before, slopes = _bulk_resampled(_wave(ONE_SCREW)), EXAMPLE_BASIS / np.diag(EXAMPLE_BASIS)[:, None]
    figure, grid = _before_and_after(before, shear(before, 2, slopes[2]), ("bulk-resampled", "sheared"))
    _show_motion(grid[0], np.eye(3) - slopes)
    return figure


def rotation_resampling_figure() -> Figure:
    original = _wave(ONE_SCREW)
    figure, grid = _before_and_after(
        original, rotate(original, 1, np.pi / 4), ("original", "turned 45° about Y")
    )
    _show_motion(grid[0], np.cross(np.eye(3)[1], np.eye(3)).T)
    return figure


def exaggerated_resampling_figure() -> Figure:
    original, factors = _wave(ONE_SCREW), (1, 1.5, 0.75)
    figure, grid = panel_grid(3, 3, 2.2, bars_beside=True)
    for panels, factor in zip(grid, factors, strict=True):
        wave = bulk(bulk(bulk(original, 0, factor), 1, factor), 2, factor)
        image = show_slices(panels, _phase(_shown(wave, 72)), PHASES, PHASE_SCALE)
        panels[0].set_ylabel(rf"$\xi$ = {factor}")
    name_planes(grid[0])
    colour_bar(grid, image, "phase (rad)", beside=True)
    return figure


def fourier_against_linear_figure() -> Figure:
    """A turn by 30 degrees in the slice's plane. The errors are against the turned continuous crystal."""
    turn, plane = Rotation.from_euler("y", 30, degrees=True).as_matrix(), PLANES[2]
    original, exact = _wave(THREE_SCREWS), _shown(_wave(THREE_SCREWS, turn))
    shown, centre = _shown(original), np.full(3, SHOWN // 2)
    waves = {
        "original": shown,
        "linear": ndimage.affine_transform(shown, turn.T, centre - turn.T @ centre, order=1),
        "Fourier": _shown(rotate(original, 1, np.pi / 6)),
    }
    first_core = np.array(THREE_SCREWS[0].through_nm) / example_voxel_nm()
    interior = ndimage.binary_erosion(np.abs(exact) > 0.5, iterations=2)
    figure, grid = panel_grid(2, 3, 2.8, title_lines=2, bars_beside=True)
    for (top, bottom), (name, wave) in zip(grid.T, waves.items(), strict=True):
        core = centre + (first_core if name == "original" else turn @ first_core)
        phases = _with_inset(top, central_slice(_phase(wave), plane), PHASES, PHASE_SCALE, core[[0, 2]])
        amplitudes = _with_inset(
            bottom, central_slice(np.abs(wave), plane), POSITIVE, AMPLITUDE_SCALE, core[[0, 2]]
        )
        error = np.sqrt(np.mean(np.abs(wave - exact)[interior] ** 2))
        kept = _fine_energy(wave) / _fine_energy(exact)
        figures = f"error {error:.1%} rms\nkeeps {kept:.0%} of the fine detail"
        top.set_title("original\nZ-X" if name == "original" else f"{name}: {figures}", size=10)
    colour_bar(grid[0], phases, "phase (rad)", beside=True)
    colour_bar(grid[1], amplitudes, "amplitude", beside=True)
    return figure


def _wave(screws: tuple[Dislocation, ...], turn: np.ndarray | None = None) -> Tensor:
    """The 111 wave of a gold crystal whose [110] is along Y, in the order of the FFT."""
    crystal = make_crystal(Simulated(size_nm=500, phase_turns=0, dislocations=screws), orientation=(0, 0, 45))
    steps = np.fft.fftfreq(SHOWN, 1 / SHOWN).astype(int)
    x = np.stack(np.meshgrid(steps, steps, steps, indexing="ij"), -1).reshape(-1, 3) * example_voxel_nm()
    x = x if turn is None else x @ turn
    density = np.clip(crystal.depth(x) / example_voxel_nm() + 0.5, 0, 1)
    phasors = np.exp(-2j * np.pi * crystal.u(x) @ g_sample(crystal.lattice, crystal.orientation, (1, 1, 1)))
    wave = np.zeros((SIZE,) * 3, np.complex64)
    wave[np.ix_(steps, steps, steps)] = (density * phasors).reshape((SHOWN,) * 3)
    return torch.from_numpy(wave)


def _bulk_resampled(wave: Tensor) -> Tensor:
    for axis, step in enumerate(np.diag(EXAMPLE_BASIS) / example_voxel_nm()):
        wave = bulk(wave, axis, step)
    return wave


def _shown(wave: Tensor, across: int = SHOWN) -> np.ndarray:
    steps = np.arange(across) - across // 2
    return wave.numpy()[np.ix_(steps, steps, steps)]


def _phase(wave: np.ndarray) -> np.ndarray:
    return np.where(ndimage.binary_closing(np.abs(wave) > 0.5), np.angle(wave), np.nan)


def _fine_energy(wave: np.ndarray) -> float:
    """The far field's intensity between a quarter and a half of a cycle per voxel."""
    cycles = np.linalg.norm(np.meshgrid(*map(np.fft.fftfreq, wave.shape), indexing="ij"), axis=0)
    return float(np.square(np.abs(np.fft.fftn(wave)))[(cycles > 0.25) & (cycles < 0.5)].sum())


def _before_and_after(before: Tensor, after: Tensor, names: tuple[str, str]) -> tuple[Figure, np.ndarray]:
    """Two rows of amplitude, then two of phase."""
    figure, grid = panel_grid(4, 3, 2.0, bars_beside=True)
    for row, (name, wave) in enumerate(zip(names, (_shown(before), _shown(after)), strict=True)):
        amplitudes = show_slices(grid[row], np.abs(wave), POSITIVE, AMPLITUDE_SCALE)
        phases = show_slices(grid[2 + row], _phase(wave), PHASES, PHASE_SCALE)
        for axes in grid[row::2, 0]:
            axes.set_ylabel(name)
    name_planes(grid[0])
    colour_bar(grid[:2], amplitudes, "amplitude", beside=True)
    colour_bar(grid[2:], phases, "phase (rad)", beside=True)
    return figure, grid


def _show_motion(panels: np.ndarray, velocity: np.ndarray) -> None:
    """Where the crystal at x goes, `velocity @ x`, at the middle of each panel's four sides."""
    for axes, plane in zip(panels, PLANES, strict=True):
        for side in np.array([(1, 0), (-1, 0), (0, 1), (0, -1)]):  # to the right and downward
            down, right, out = (velocity @ (side @ np.eye(3)[[plane[1], plane[0]]]))[list(plane)]
            if down or right:
                along = 0.12 * np.array([right, down]) / np.hypot(right, down)
                _arrow(axes, 0.43 * side - along, 0.43 * side + along)
            elif out:
                symbol = r"$\odot$" if out > 0 else r"$\otimes$"
                x, y = SHOWN * (0.5 + 0.42 * side)
                axes.text(x, y, symbol, color="red", size=14, ha="center", va="center", path_effects=HALO)


def _arrow(axes: Axes, start: np.ndarray, end: np.ndarray) -> None:
    """Between points given from the panel's centre, in units of its width."""
    head, tail = (tuple(SHOWN * (0.5 + point) - 0.5) for point in (end, start))
    axes.annotate("", head, tail, arrowprops=ARROW)


def _with_inset(
    axes: Axes, cut: np.ndarray, colours: Colormap, norm: Normalize, centre: np.ndarray
) -> AxesImage:
    """The slice, and enlarged the nine voxels across around a core."""
    x, y = np.rint(centre)
    inset = axes.inset_axes(
        (0.01, 0.01, 0.29, 0.29), xlim=(x - 4.5, x + 4.5), ylim=(y + 4.5, y - 4.5), xticks=[], yticks=[]
    )
    inset.imshow(cut, colours, norm, interpolation="none")
    inset.spines[:].set_color("red")
    axes.add_patch(Rectangle((x - 4.5, y - 4.5), 9, 9, fill=False, edgecolor="red"))
    return axes.imshow(cut, colours, norm, interpolation="none")
