"""The detector's pixels, which differ in efficiency and in where their borders lie.

Stray fields in a sensor push charge from one pixel into the next. A pixel that is bright in the flat field W
is then larger and has another centre, and records  W (intensity + shift . grad intensity).
"""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import torch
from scipy import fft
from torch import Tensor
from torch.nn.functional import avg_pool2d

from ...config.solver import Solver
from ...data import Chip, Experiment, Fit, Scan
from ..recording import Recording
from ..separable import laid_out
from ..view import View
from .base import Term, switched

WIDEST = 40  # pixels; slower changes of a flat field are taken for the sensor's thickness, or the flood's
CELL = 9  # pixels; about the width of the cells in a flat field
RESPONSE_SD = 0.1  # of the prior; the flat fields of one chip vary by 0.2 to 0.26


class _OnChip(Term):
    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        assert view.window.chip
        self.view, self.chip = view, view.window.chip

    @staticmethod
    def is_on(scan: Scan, experiment: Experiment, solver: Solver) -> bool:
        return scan.chip is not None and switched(solver.fit_beam, experiment)

    def key(self, fit: Fit, index: int) -> str:
        return f"{self.name} {self.chip.name}"


class Sensor(_OnChip):
    """What the recorded flat field means: the share of it that is the pixels' area, and its power less 1."""

    name, shape, limits = "sensor", (2,), (-1, 1.5)
    refined = 0.1
    title = "Pixels whose borders have moved, from the flat field"
    headings: ClassVar = {
        "flat_area_percent": "Flat field that is the pixels' area (%)",
        "flat_power": "Flat field's strength, against the given one",
    }

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        super().__init__(view, fit, start)
        self.shifts = list(map(view.tensor, _shifts(self.chip)))
        self.log_flat = view.tensor(_log_flat(self.chip))

    @staticmethod
    def is_on(scan: Scan, experiment: Experiment, solver: Solver) -> bool:
        return _OnChip.is_on(scan, experiment, solver) and bool(scan.chip and _log_flat(scan.chip).any())

    @classmethod
    def absorbed(cls, value: np.ndarray, scan: Scan) -> Scan:
        assert scan.chip
        return replace(scan, gain=scan.gain * np.exp(value[1] * _log_flat(scan.chip), dtype=np.float32))

    def on_pattern(self, value: Tensor, recording: Recording) -> Recording:
        moved = recording._replace(shifts=tuple(value[0] * shift for shift in self.shifts))
        return moved.times((value[1] * self.log_flat).exp())

    def step(self) -> float:
        return 0.05

    @staticmethod
    def report(scan: Scan, value: np.ndarray) -> dict[str, Any]:
        return {"flat_area_percent": float(100 * value[0]), "flat_power": float(1 + value[1])}


class Pixels(_OnChip):
    """The log of each pixel's response, against the recorded flat field. It is zero where no photons tell."""

    name, shape, limits = "pixels", (-1, -1), (-1, 1)
    waits = 0.3  # the terms with few unknowns come first
    title = "Each pixel's response"
    headings: ClassVar = {"response_sd": "Spread of the pixels' response, beyond the flat field"}

    def __init__(self, view: View, fit: Fit, start: np.ndarray) -> None:
        super().__init__(view, fit, start)
        self.pixels = torch.from_numpy(self.chip.pixels).to(view.device)
        self.precision = RESPONSE_SD**-2 / len(fit.terms)  # each scan adds its part of the prior
        self.curvature = view.constant(_by_pixel(self.chip, view.window.counts * view.used) + self.precision)

    @classmethod
    def blank(cls, scan: Scan) -> np.ndarray:
        return np.zeros(scan.chip.flat.shape if scan.chip else (0, 0), np.float32)

    @classmethod
    def absorbed(cls, value: np.ndarray, scan: Scan) -> Scan:
        assert scan.chip
        return replace(scan, gain=scan.gain * np.exp(value.take(scan.chip.pixels), dtype=np.float32))

    def on_pattern(self, value: Tensor, recording: Recording) -> Recording:
        return recording.times(laid_out(value.take(self.pixels).exp(), self.view.operator.order))

    def step(self) -> float:
        return 0.1

    def stiffness(self) -> Tensor:
        return self.curvature

    def prior(self, value: Tensor) -> Tensor:
        return self.precision * value.square().sum() / 2

    def constrain(self, value: Tensor) -> None:
        """Its smooth part is held at zero, since that would take up the priors' pull on the crystal."""
        smooth = value[None]
        for sides in [(CELL, 1), (1, CELL)] * 2:
            smooth = avg_pool2d(smooth, sides, 1, [side // 2 for side in sides])
        super().constrain(value.sub_(smooth[0]))

    @staticmethod
    def report(scan: Scan, value: np.ndarray) -> dict[str, Any]:
        if not (scan.chip and value.any()):
            return {"response_sd": 0.0}
        photons = _by_pixel(scan.chip, scan.unmasked()[0])
        return {"response_sd": float(np.sqrt(np.average(value**2, weights=photons / (photons + 1000))))}


def fitted_flats(experiment: Experiment, fit: Fit) -> dict[str, np.ndarray]:
    """The flat fields that the fit has changed, on the saved frames, each by the first scan that has it."""
    flats: dict[str, tuple[str, np.ndarray]] = {}
    for scan, own in zip(experiment.scans, fit.terms, strict=True):
        if scan.chip and own.keys() & {Sensor.name, Pixels.name}:
            flat, power = scan.chip.flat, 1 + own.get(Sensor.name, (0, 0))[1]
            flat = (flat > 0) * flat**power * np.exp(own.get(Pixels.name, 0))
            flats.setdefault(scan.chip.name, (scan.name, flat.astype(np.float32)))
    return dict(flats.values())


def _by_pixel(chip: Chip, values: np.ndarray) -> np.ndarray:
    """The sum of a scan's values over the frames."""
    pixels = chip.pixels
    values = values.sum(0) if len(pixels) == 1 else values
    return np.bincount(pixels.ravel(), values.ravel(), chip.flat.size).reshape(chip.flat.shape)


def _log_flat(chip: Chip) -> np.ndarray:
    flat = chip.flat.take(chip.pixels)
    return np.log(flat, where=flat > 0, out=np.zeros_like(flat))


def _shifts(chip: Chip) -> np.ndarray:
    """Of each voxel's pixel, were the flat field all area: a gradient, with divergence W / mean - 1."""
    rows, columns = (slice(max(at.min() - WIDEST, 0), at.max() + WIDEST) for at in (chip.rows, chip.columns))
    flat = chip.flat[rows, columns]
    area = np.where(flat > 0, flat / flat[flat > 0].mean() - 1, 0)
    shape = [fft.next_fast_len(n + WIDEST) for n in area.shape]
    k = np.array(np.meshgrid(*map(fft.fftfreq, shape), indexing="ij"))
    shifts = fft.ifft2(fft.fft2(area, shape) * k / (2j * np.pi * (np.square(k).sum(0) + WIDEST**-2))).real
    frames = slice(len(chip.pixels))
    return shifts[:, chip.rows[frames, :, None] - rows.start, chip.columns[frames, None] - columns.start]
