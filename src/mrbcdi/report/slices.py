"""Three orthogonal slices through each field."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure

from ..analysis.stress import Stress
from ..config.analysis import Report
from ..result.reconstruction import Reconstruction
from ..uncertainty.error_bars import ErrorBars
from .style import (
    NUMBERED,
    OUTSIDE,
    POSITIVE,
    SIGNED,
    STRAIN_LABEL,
    STRAIN_UNIT,
    colour_bar,
    colour_limit,
    direction_names,
    notice_figure,
    numbered,
    panel_grid,
    scale_bar,
)

PLANES = ((0, 1, 2), (0, 2, 1), (1, 2, 0))  # the axes to the right, upward and across
LARGEST_PANEL_INCHES = 2.5


@dataclass(frozen=True)
class Group:
    """Fields that share a colour bar, by their titles."""

    fields: dict[str, np.ndarray]
    label: str
    colours: Colormap
    limit: float | None = None
    masked: bool = True


def displacement_figure(result: Reconstruction, settings: Report) -> Figure:
    components = zip(direction_names(result), 1e3 * result.projected_displacement, strict=True)
    density = Group({"density": result.density}, "density", POSITIVE, 1, masked=False)
    u = Group(
        {f"$u_{i}$": u for i, u in components}, "displacement (pm)", SIGNED, settings.displacement_limit_pm
    )
    return _sheet(result, [density, *_maps(result), u], settings)


def _maps(result: Reconstruction) -> list[Group]:
    maps = {"domain": result.domain_map, "fault": result.fault_map}
    return [
        Group({f"{name}s": np.where(numbers, numbers, np.nan)}, name, numbered(numbers.max()), masked=False)
        for name, numbers in maps.items()
        if numbers is not None
    ]


def strain_figure(result: Reconstruction, settings: Report) -> Figure:
    in_crystal = result.complete and settings.frame == "crystal"
    strain, names = result.strain_crystal if in_crystal else result.projected_strain, direction_names(result)
    pairs = [(i, i) for i in range(len(names))] + list(combinations(range(len(names)), 2))
    fields = {rf"$\epsilon_{{{names[i]}{names[j]}}}$": strain[i, j] / STRAIN_UNIT for i, j in pairs}
    label = f"strain{', crystal frame' * in_crystal} ({STRAIN_LABEL})"
    return _sheet(result, [Group(fields, label, SIGNED, _strain_limit(settings))], settings)


def rotation_figure(result: Reconstruction, settings: Report) -> Figure:
    """Rotation and the strain's invariants. Where those are undetermined, the derivatives that are known."""
    limit = _strain_limit(settings)
    if not result.complete:
        fields = {
            rf"$\partial u_{name}/\partial {axis}$": slope / STRAIN_UNIT
            for name, row in zip(direction_names(result), result.projected_gradient, strict=True)
            for axis, slope in zip("xyz", row, strict=True)
        }
        return _sheet(result, [Group(fields, f"gradient ({STRAIN_LABEL})", SIGNED, limit)], settings)
    in_crystal, label = settings.frame == "crystal", f"strain ({STRAIN_LABEL})"
    rotation = (result.rotation_crystal if in_crystal else result.rotation) / STRAIN_UNIT
    fields = {rf"$\omega_{axis}$": field for axis, field in zip("xyz", rotation, strict=True)}
    groups = [
        Group(fields, f"rotation{', crystal frame' * in_crystal} ({STRAIN_LABEL} rad)", SIGNED, limit),
        Group({"volumetric": result.volumetric_strain / STRAIN_UNIT}, label, SIGNED, limit),
        Group({"von Mises": result.von_mises_strain / STRAIN_UNIT}, label, POSITIVE, limit),
    ]
    return _sheet(result, groups, settings)


def stress_figure(result: Reconstruction, stress: Stress, settings: Report) -> Figure:
    if stress.stress_mpa is None or stress.energy_density_mpa is None:
        return notice_figure(stress.note)
    in_crystal = settings.frame == "crystal"
    axes = result.orientation if in_crystal else np.eye(3)
    tensor = np.einsum("ai,bj,ab...->ij...", axes, axes, stress.stress_mpa, optimize=True)
    kinds = {"normal": [(i, i) for i in range(3)], "shear": list(combinations(range(3), 2))}
    groups = [
        Group(
            {rf"$\sigma_{{{'xyz'[i]}{'xyz'[j]}}}$": tensor[i, j] for i, j in pairs},
            f"{kind} stress{', crystal frame' * in_crystal} (MPa)",
            SIGNED,
        )
        for kind, pairs in kinds.items()
    ]
    groups.append(Group({"energy": 1e3 * stress.energy_density_mpa}, "mJ/cm³", POSITIVE))
    return _sheet(result, groups, settings)


def errors_figure(
    result: Reconstruction, errors: ErrorBars, true_error_nm: np.ndarray | None, settings: Report
) -> Figure:
    """The standard errors, rms over the components, and for a simulated crystal the true error of u."""
    u = {"standard error of u": 1e3 * np.sqrt((errors.displacement_sd**2).mean(0))}
    if true_error_nm is not None:
        true = 1e3 * np.sqrt((true_error_nm**2).sum(0) / len(result.directions))
        u["true error of u"] = np.where(true > 0, true, np.nan)
    strain = {"standard error of strain": np.sqrt((errors.strain_sd**2).mean((0, 1))) / STRAIN_UNIT}
    groups = [Group(u, "error (pm)", POSITIVE), Group(strain, f"error ({STRAIN_LABEL})", POSITIVE)]
    return _sheet(result, groups, settings)


def _strain_limit(settings: Report) -> float | None:
    return settings.strain_limit and settings.strain_limit / STRAIN_UNIT


def _sheet(result: Reconstruction, groups: list[Group], settings: Report) -> Figure:
    """A row for each plane and a column for each field, all on one scale. With few fields, the other way."""
    axes_nm, voxel = result.axes_nm, result.voxel_nm
    inside = np.argwhere(result.support) * voxel + [axis[0] for axis in axes_nm]
    half = 0.58 * (np.ptp(inside, axis=0).max() + 2 * voxel)
    view = np.add.outer((inside.min(0) + inside.max(0)) / 2, [-half, half])
    box = np.outer(result.support.shape, [-voxel / 2, voxel / 2])
    through = settings.slices_through_nm or inside.mean(0)
    indices = [int(np.abs(axis - at).argmin()) for axis, at in zip(axes_nm, through, strict=True)]

    count = sum(len(group.fields) for group in groups)
    if turned := count < 3:
        figure, grid = panel_grid(count, 3, LARGEST_PANEL_INCHES, title_lines=2, bars_beside=True)
        grid, name_field, name_plane = grid.T, "ylabel", "title"
    else:
        figure, grid = panel_grid(3, count, LARGEST_PANEL_INCHES)
        name_field, name_plane = "title", "ylabel"
    column = 0
    for group in groups:
        shown = np.where(
            result.support & ~result.undetermined | (not group.masked), list(group.fields.values()), np.nan
        )
        limit = group.limit or colour_limit(shown)
        counted = group.colours.name == NUMBERED
        norm = Normalize(-limit if group.colours is SIGNED else 0, limit)
        norm = Normalize(0.5, group.colours.N + 0.5) if counted else norm
        panels = grid[:, column : column + len(shown)]
        for (row, position), axes in np.ndenumerate(panels):
            right, up, across = PLANES[row]
            values = shown[position].take(indices[across], across).T
            image = axes.imshow(values, group.colours, norm, origin="lower", extent=(*box[right], *box[up]))
            axes.set(
                xlim=view[right],
                ylim=view[up],
                facecolor=OUTSIDE if group.masked or counted else group.colours(0),
            )
        for axes, title in zip(panels[0], group.fields, strict=True):
            axes.set(**{name_field: title})
        bar = colour_bar(panels, image, group.label, beside=turned)
        if counted:
            bar.set_ticks(range(1, group.colours.N + 1))
        column += len(shown)
    for axes, (right, up, across) in zip(grid[:, 0], PLANES, strict=True):
        at = round(axes_nm[across][indices[across]])
        axes.set(**{name_plane: f"{'xyz'[across]} = {at} nm\n{'xyz'[right]} right, {'xyz'[up]} up"})
        scale_bar(axes, 2 * half, backed=not groups[0].masked)
    return figure
