"""Conventional phase retrieval: each scan by itself, by projections on its own conjugate grid.

It gets what the joint fit gets: the corrected counts, the mask, and a first support from the
autocorrelation. Arrays are in the order of the FFT until they are returned.
"""

import logging
from dataclasses import replace

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from ..analysis.conventional import Retrieval, Retrieved
from ..config.analysis import PhaseRetrieval
from ..data import Experiment, Geometry, Scan
from ..model.resampling import resized
from ..model.threads import side_by_side
from ..solve.device import choose_device

log = logging.getLogger("mrbcdi")

ROOM = (
    1.3  # tuned on simulated crystals, like the next; the first support over the autocorrelation's ellipsoid
)
TRIAL_SHARE = 3 / 8  # of the window along each axis
BORDER_VOXELS = 4  # that are stored around the support


def retrieve_phases(
    experiment: Experiment, geometry: Geometry, settings: PhaseRetrieval, seed: int, device: str
) -> Retrieval:
    chosen = choose_device(device)

    def one(number: int, scan: Scan) -> Retrieved:
        result = _retrieve(scan, geometry.ellipsoid, settings, [seed, 3, number], chosen)
        log.info("scan %s: misfit %.3g", scan.name, result.misfit)
        if experiment.rocking_axis == 2:
            return result
        return replace(
            result, amplitude=result.amplitude.T, phase=result.phase.T, basis=result.basis[:, ::-1]
        )

    with side_by_side(chosen, len(experiment.scans)) as each:
        return Retrieval(list(each(one, range(len(experiment.scans)), experiment.scans)))


class Window:
    """Measured amplitudes on an even grid. Where `known` is false, the model's own are kept."""

    def __init__(self, amplitude: Tensor, known: Tensor) -> None:
        self.amplitude, self.known = amplitude * known, known
        self.unknown = None if known.all() else (~known).float()

    def middle(self) -> "Window":
        shape = [max(round(n * TRIAL_SHARE), min(n, 24)) for n in self.known.shape]
        return Window(_resized(self.amplitude, shape), _resized(self.known, shape))

    def project(self, wave: Tensor) -> Tensor:
        """The nearest wave with the measured amplitudes."""
        field = torch.fft.fftn(wave)
        squares = torch.view_as_real(field).square()
        factor = (squares[..., 0] + squares[..., 1]).add_(1e-20).rsqrt_().mul_(self.amplitude)
        return torch.fft.ifftn(field.mul_(factor if self.unknown is None else factor.add_(self.unknown)))

    def misfit(self, wave: Tensor) -> float:
        misses = (torch.fft.fftn(wave).abs() - self.amplitude) * self.known
        return float(misses.square().sum() / self.amplitude.square().sum())


def run_recipe(window: Window, wave: Tensor, support: Tensor, settings: PhaseRetrieval) -> Tensor:
    """The wave at the end, zero outside its support."""
    updates = sum(s.iterations // s.shrinkwrap_every for s in settings.recipe if s.shrinkwrap_every)
    sigmas, inside = iter(np.linspace(*settings.sigma_voxels, updates)), support.nonzero(as_tuple=True)
    for step in settings.recipe:
        for done in range(1, step.iterations + 1):
            projected = window.project(wave)
            kept = projected[inside]
            match step.algorithm:  # they differ only outside the support
                case "er":
                    wave = projected.zero_()
                case "hio":
                    wave = wave.sub_(projected, alpha=settings.beta)
                case "sf":
                    wave = projected.neg_()
            wave[inside] = kept
            if step.shrinkwrap_every and done % step.shrinkwrap_every == 0:
                support = _shrinkwrap(wave * support, next(sigmas), settings.threshold)
                inside = support.nonzero(as_tuple=True)
    return wave * support


def _retrieve(
    scan: Scan, ellipsoid: np.ndarray, settings: PhaseRetrieval, seed: list[int], device: torch.device
) -> Retrieved:
    rng = np.random.default_rng(seed)
    window, period = _even_window(scan, device), np.linalg.inv(scan.steps).T

    def from_random_phases(window: Window) -> Tensor:
        fractions = np.stack(np.meshgrid(*map(np.fft.fftfreq, window.known.shape), indexing="ij"), -1)
        form = period.T @ np.linalg.inv(ellipsoid) @ period
        support = torch.tensor(((fractions @ form) * fractions).sum(-1) < ROOM**2, device=device)
        phases = torch.tensor(rng.uniform(-np.pi, np.pi, support.shape), dtype=torch.float32, device=device)
        wave = window.project(torch.polar(support.float(), phases / 2))
        return run_recipe(window, wave * support, support, settings)

    if settings.trials:
        middle = window.middle()
        best = min((from_random_phases(middle) for _ in range(settings.trials)), key=middle.misfit)
        wave = torch.fft.ifftn(_resized(torch.fft.fftn(best), list(window.known.shape)))
        wave = run_recipe(
            window, wave, _shrinkwrap(wave, settings.sigma_voxels[0], settings.threshold), settings
        )
    else:
        wave = from_random_phases(window)
    box = _boxed(wave.cpu().numpy())
    return Retrieved(
        scan.name, scan.hkl, scan.g, np.abs(box), np.angle(box), period / wave.shape, window.misfit(wave)
    )


def _even_window(scan: Scan, device: torch.device) -> Window:
    """Each count goes to the nearest point of an even grid. Seams and missing frames stay unknown."""
    places = [np.round(axis - axis[np.abs(axis).argmin()]).astype(int) for axis in scan.axes]
    shape = [int(np.ptp(place)) + 1 for place in places]
    amplitude, known = np.zeros(shape, np.float32), np.zeros(shape, bool)
    amplitude[np.ix_(*places)] = np.sqrt(scan.counts / np.where(scan.mask, 1, scan.gain))
    known[np.ix_(*places)] = ~scan.mask
    return Window(torch.tensor(amplitude, device=device), torch.tensor(known, device=device))


def _resized(array: Tensor, shape: list[int]) -> Tensor:
    for axis, size in enumerate(shape):
        array = resized(array, axis, size)
    return array


def _shrinkwrap(wave: Tensor, sigma: float, threshold: float) -> Tensor:
    blurred = ndimage.gaussian_filter(wave.abs().cpu().numpy(), sigma, mode="wrap")
    return torch.tensor(blurred > threshold * blurred.max(), device=wave.device)


def _boxed(wave: np.ndarray) -> np.ndarray:
    """The part of the periodic array around the wave's centre of mass that holds its support."""
    for axis, size in enumerate(wave.shape):
        profile = np.abs(np.moveaxis(wave, axis, 0)).sum((1, 2))
        centre = round(np.angle(profile @ np.exp(2j * np.pi * np.arange(size) / size)) * size / (2 * np.pi))
        reach = np.abs((np.flatnonzero(profile) - centre + size // 2) % size - size // 2).max()
        half = min(reach + BORDER_VOXELS, (size - 1) // 2)
        wave = wave.take(np.arange(centre - half, centre + half + 1), axis, mode="wrap")
    return wave
