"""Scans in the HDF5 layout of the data published with the paper.

Index n samples q = RtoBragg^T Bdet Breal^-T diag(1 / N) (n - N // 2). The files pair exp(+2 pi i G.u)
with a forward transform, so the steps are negated here to give the physical sign.
"""

import logging

import h5py
import hdf5plugin  # noqa: F401  (registers the compression filters)
import numpy as np

from ..config.prepared import Prepared
from ..data import MIN_SIDE, Experiment, Scan
from ..errors import MrbcdiError
from ..lattice import cell_axes, g_sample
from .stack import empty_planes

MAX_SCANS = 64
MAX_VOXELS = 512**3  # in one scan

log = logging.getLogger("mrbcdi")


def load_prepared(settings: Prepared) -> Experiment:
    """Every scan that the file lists as successful."""
    try:
        with h5py.File(settings.path, "r") as file:
            experiment = _experiment(file, settings.signal)
    except OSError as error:
        raise MrbcdiError(f"{settings.path}: cannot be read as HDF5: {error}") from error
    for warning in experiment.warnings:
        log.warning(warning)
    return experiment


def _experiment(file: h5py.File, signal: str | None) -> Experiment:
    header, listing = _member(file, "global"), _member(file, "scans")
    lattice = _numbers(header, "lattice_parms", (6,)).tolist()
    try:
        if min(lattice) <= 0 or max(lattice[3:]) >= 180:
            raise ValueError(f"{lattice} is no unit cell")
        cell_axes(lattice)
    except ValueError as error:
        raise _fault(header, f"lattice_parms: {error}") from error
    orientation = _orthogonal(header, "Rcryst")
    numbers = _numbers(listing, "successful_scans", (-1,))
    if not 1 <= len(numbers) <= MAX_SCANS or len(set(numbers)) < len(numbers) or (numbers % 1).any():
        raise _fault(listing, f"successful_scans must list 1 to {MAX_SCANS} different whole numbers")
    scans = [_scan(_member(listing, f"dataset_{n:.0f}"), f"{n:.0f}", signal) for n in numbers]
    warnings = []
    for scan in scans:
        off = np.linalg.norm(scan.g - g_sample(lattice, orientation, scan.hkl)) / np.linalg.norm(scan.g)
        if off > 0.02:
            warnings.append(
                f"Scan {scan.name}: peak differs by {off:.1%} from what Rcryst, lattice_parms and miller_idx "
                "give. It is used as it stands; results in the crystal frame may be wrong."
            )
    return Experiment(scans, lattice, orientation, "prepared", warnings)


def _scan(group: h5py.Group, name: str, signal: str | None) -> Scan:
    g = 10 * _numbers(group, "peak", (3,))
    if not g.any():
        raise _fault(group, "peak is zero")
    real = _numbers(group, "Breal", (3, 3))
    if np.linalg.matrix_rank(real) < 3:
        raise _fault(group, "the columns of Breal do not span three directions")
    to_lab = _orthogonal(group, "RtoBragg")
    to_sample = to_lab.T @ _orthogonal(group, "Bdet")
    counts, mask = _counts(_signal(group, signal))
    return Scan(
        name=name,
        hkl=_numbers(group, "miller_idx", (3,)),
        g=g,
        peak=g,
        steps=-to_sample @ np.linalg.inv(real).T / counts.shape,
        axes=[np.arange(n, dtype=float) - n // 2 for n in counts.shape],
        counts=counts,
        gain=np.ones_like(counts),
        mask=mask,
        rocking_axis=2,
    ).lit_along(to_lab[2])


def _signal(group: h5py.Group, name: str | None) -> h5py.Dataset:
    if name and name in group and isinstance(group[name], h5py.Dataset):
        return group[name]
    signal = _member(group, "signal")
    if isinstance(signal, h5py.Dataset):
        if name:
            raise _fault(group, f"has no dataset {name}; leave out prepared.signal to use the one it has")
        return signal
    if not name and len(signal) != 1:
        raise _fault(signal, f"set prepared.signal to one of: {', '.join(signal)}")
    return _member(signal, name or next(iter(signal)))


def _counts(dataset: h5py.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The counts, and the mask of those that were not measured."""
    if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "iuf":
        raise _fault(dataset, "must be a dataset of real numbers")
    if dataset.ndim != 3 or min(dataset.shape) < MIN_SIDE:
        raise _fault(dataset, f"has shape {dataset.shape}; three sides of {MIN_SIDE} or more are needed")
    if dataset.size > MAX_VOXELS:
        raise _fault(dataset, f"has shape {dataset.shape}, beyond the limit of {MAX_VOXELS:,} voxels")
    with np.errstate(over="ignore"):
        counts = dataset[...].astype(np.float32)
    mask = ~np.isfinite(counts) | (counts < 0)
    counts[mask] = 0
    if not counts.any():
        raise _fault(dataset, "holds no counts above zero")
    for axis in range(3):
        planes = np.moveaxis(counts, axis, 0)
        np.moveaxis(mask, axis, 0)[empty_planes(planes.sum((1, 2)))] = True
    return counts, mask


def _member(group: h5py.Group, name: str) -> h5py.Group | h5py.Dataset:
    if not isinstance(group, h5py.Group):
        raise _fault(group, "must be a group")
    if (member := group.get(name)) is None:
        raise _fault(group, f"has no member {name}; it holds: {', '.join(list(group)[:20]) or 'nothing'}")
    return member


def _numbers(group: h5py.Group, name: str, shape: tuple[int, ...]) -> np.ndarray:
    if name not in group.attrs:
        raise _fault(group, f"has no attribute {name}")
    try:
        values = np.asarray(group.attrs[name], float).reshape(shape)
    except (TypeError, ValueError) as error:
        wanted = "a list of" if shape == (-1,) else " x ".join(map(str, shape))
        raise _fault(group, f"{name} must be {wanted} numbers") from error
    if not np.isfinite(values).all():
        raise _fault(group, f"{name} holds NaN or infinity")
    return values


def _orthogonal(group: h5py.Group, name: str) -> np.ndarray:
    matrix = _numbers(group, name, (3, 3))
    if not np.allclose(matrix.T @ matrix, np.eye(3), atol=5e-3):
        raise _fault(group, f"the columns of {name} are not orthogonal unit vectors")
    return matrix


def _fault(member: h5py.HLObject, cause: str) -> MrbcdiError:
    return MrbcdiError(f"{member.file.filename}, {member.name}: {cause}")
