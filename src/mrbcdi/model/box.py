"""The voxels that a crystal may fill, with what all its scans need of them."""

from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np
import torch
from torch import Tensor

from ..data import voxel_axes, voxel_centres
from .operator import outline
from .warp import Warp


class Box:
    """An envelope fills about a third of its box, so what acts voxel by voxel works on a list of its own."""

    def __init__(self, envelope: np.ndarray, voxel_nm: float, device: torch.device) -> None:
        self.envelope, self.voxel_nm, self.device = envelope, voxel_nm, device
        self.x = voxel_centres(envelope.shape, voxel_nm)[envelope]
        self.places = torch.from_numpy(np.flatnonzero(envelope)).to(device)
        self.outline = outline(voxel_axes(envelope.shape, voxel_nm), envelope)

    def listed(self, field: Tensor) -> Tensor:
        """Its last three axes become one, of the envelope's voxels."""
        assert field.shape[-3:] == self.envelope.shape
        return field.flatten(-3).gather(-1, self.places.expand(*field.shape[:-3], -1))

    def filled(self, listed: Tensor) -> Tensor:
        """One field on the box, with zeros outside the envelope."""
        assert listed.shape == self.places.shape
        return listed.new_zeros(self.envelope.size).scatter_(0, self.places, listed).view(self.envelope.shape)

    def spans(self, vectors: np.ndarray) -> np.ndarray:
        """The range of x . vector over the envelope, for each column."""
        return np.ptp(vectors.T @ self.outline, axis=-1)

    @cached_property
    def warp(self) -> Warp:
        return Warp(self.envelope, self.voxel_nm, self.device)


_IN_USE: WeakValueDictionary[tuple, Box] = WeakValueDictionary()


def shared_box(envelope: np.ndarray, voxel_nm: float, device: torch.device) -> Box:
    """One for all views of it, and gone with the last of them."""
    key = envelope.shape, envelope.tobytes(), voxel_nm, device
    return _IN_USE.get(key) or _IN_USE.setdefault(key, Box(envelope, voxel_nm, device))
