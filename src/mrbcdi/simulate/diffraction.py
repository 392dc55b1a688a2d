"""The far field of a continuous crystal: the integral of exp(-2 pi i (g.u + (q - g).x)) over its body.

The integral is a sum over a grid conjugate to the scan's own steps and finer than the scan resolves.
It shares neither grid nor code with the solver's operator, so it does not hide that one's errors.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from .crystal import Crystal

FINER = 2.5  # copies of the peak then lie two windows away
SPLINE_OVERSAMPLING = 4.5  # at which cubic splines are within 1e-4 of the peak


@dataclass(frozen=True)
class Beam:
    """How the crystal is lit, beyond a plane wave that passes it unchanged."""

    incident: np.ndarray
    wavelength_nm: float
    refraction: list[float] | None = None  # delta and beta
    width_nm: float | None = None
    aim: np.ndarray | float = 0  # a point on its axis

    def factor(self, crystal: Crystal, g: np.ndarray, x: np.ndarray) -> np.ndarray:
        exponent = np.zeros(len(x), complex)
        if self.refraction:
            path = crystal.path(x, -self.incident) + crystal.path(x, self.incident + self.wavelength_nm * g)
            exponent -= 2 * np.pi / self.wavelength_nm * complex(*self.refraction[::-1]) * path
        if self.width_nm:
            exponent -= (
                2 * np.log(2) * np.square(np.cross(x - self.aim, self.incident) / self.width_nm).sum(1)
            )
        return np.exp(exponent)


def intensity(
    crystal: Crystal, g: np.ndarray, steps: np.ndarray, axes: list[np.ndarray], beam: Beam | None = None
) -> np.ndarray:
    """The squared far field, in nm^6, at q = g + steps @ (axes[0][i], axes[1][j], axes[2][k])."""
    corners = crystal.corners() @ steps
    periods = np.maximum([2 * FINER * np.abs(axis).max() for axis in axes], 40 / np.ptp(corners, axis=0))
    cell = np.linalg.inv(steps).T / periods
    low, high = np.floor(corners.min(0) * periods), np.ceil(corners.max(0) * periods)
    indices = [np.arange(a - 1, b + 2) for a, b in zip(low, high, strict=True)]
    volume = abs(np.linalg.det(cell))

    layer = np.stack(np.meshgrid(*indices[1:], indexing="ij"), -1).reshape(-1, 2) @ cell[:, 1:].T
    wave = np.zeros((len(indices[0]), len(layer)), np.complex64)
    for row, index in zip(wave, indices[0], strict=True):
        x = layer + index * cell[:, 0]
        filled = np.minimum(crystal.depth_seen(x, g) / np.cbrt(volume) + 0.5, 1)  # a cut cell counts in part
        filled *= crystal.density(x, np.cbrt(volume))
        row[filled > 0] = filled[filled > 0] * np.exp(-2j * np.pi * (crystal.u(x[filled > 0]) @ g))
        if beam and (beam.refraction or beam.width_nm):
            row[filled > 0] *= beam.factor(crystal, g, x[filled > 0])

    field = wave.reshape([len(index) for index in indices])
    for index, axis, period in zip(indices, axes, periods, strict=True):
        # The sinc undoes the smoothing that comes with counting cells in part.
        kernel = np.exp(-2j * np.pi * np.outer(index, axis) / period) / np.sinc(axis / period)
        field = np.tensordot(field, kernel.astype(np.complex64), (0, 0))
    return (np.abs(field).astype(float) * volume) ** 2


def partially_coherent(pattern: np.ndarray, steps: np.ndarray, coherence_nm: float) -> np.ndarray:
    """An evenly sampled pattern, with its autocorrelation damped by exp(-x^2 / 2 coherence^2)."""
    fractions = np.meshgrid(*(np.fft.fftfreq(n) for n in pattern.shape), indexing="ij", sparse=True)
    squared = sum(
        sum(w * f for w, f in zip(row, fractions, strict=True)) ** 2 for row in np.linalg.inv(steps).T
    )
    return np.fft.fftn(np.fft.ifftn(pattern) * np.exp(-squared / (2 * coherence_nm**2))).real.clip(0)


def intensity_at(
    crystal: Crystal,
    g: np.ndarray,
    steps: np.ndarray,
    q: np.ndarray,
    beam: Beam,
    coherence_nm: float | None = None,
    pixel_area: bool = False,
) -> np.ndarray:
    """The same at any scattering vectors `q`, of shape (3, ...), which lie roughly on a grid of `steps`."""
    spacings = 1 / (SPLINE_OVERSAMPLING * np.ptp(crystal.corners() @ steps, axis=0))
    nodes = steps * spacings
    places = np.linalg.inv(nodes) @ (q.reshape(3, -1) - g[:, None])
    axes = [np.arange(np.floor(place.min()) - 4, place.max() + 5) for place in places]
    pattern = intensity(crystal, g, nodes, axes, beam)
    if coherence_nm:
        pattern = partially_coherent(pattern, nodes, coherence_nm)
    for axis in (1, 2) if pixel_area else ():
        box = np.sinc(fft.rfftfreq(len(axes[axis]), spacings[axis])).reshape(-1, *[1] * (2 - axis))
        pattern = fft.irfft(fft.rfft(pattern, axis=axis) * box, len(axes[axis]), axis)
    places -= [[axis[0]] for axis in axes]
    return ndimage.map_coordinates(pattern, places, mode="mirror").clip(0).reshape(q.shape[1:])
