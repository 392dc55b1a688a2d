"""The `measured` section of a sample."""

import re
from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeInt, PositiveInt, model_validator

from .base import Hkl, InputPath, Section
from .instrument import Instrument, Patch, Span
from .window import Window

HEADER_KEYS = ("spec", "bliss")  # each names a file of headers, and has a module in `readers`


def in_kev(energy: float) -> float:
    """An energy given in keV or eV."""
    kev = energy / 1000 if energy >= 1000 else energy
    if not 1 <= kev <= 200:
        raise ValueError(f"{energy:g} is no X-ray energy: give 1 to 200 keV, in keV or eV")
    return kev


def in_mm(distance: float) -> float:
    if not 30 <= distance <= 1e5:
        raise ValueError(f"{distance:g} is no detector distance: give 30 to 100000, in mm")
    return distance


class Box(Patch):
    """A block of a scan, in the indices of its saved frames, from 0 and with both ends included."""

    frames: Span | None = None
    """The first and last frame. Left out, all frames."""


class Sweep(Section):
    """Evenly spaced angles, one for each frame."""

    start: float
    """The first frame's angle, in degrees."""
    step: float
    """From one frame to the next, in degrees. It may be negative."""


class Setup(Section):
    """Keys that stand in `measured` for all scans, or in one scan for itself. They override the files."""

    spec: InputPath | None = None
    """The SPEC file."""
    frames: InputPath | None = None
    """With `spec`: the folder that holds one folder of TIFFs for each scan."""
    bliss: InputPath | None = None
    """The BLISS HDF5 file, in place of `spec` and `frames`."""
    dataset: str | None = None
    """The frames' dataset in an HDF5, CXI or npz `stack` that holds several."""
    detector: str | None = None
    """Which of the beamline's detectors took the frames, where the files do not say."""
    dark: InputPath | None = None
    """An image taken without beam. Pixels above 1 are masked; it is never subtracted."""
    whitefield: InputPath | None = None
    """An image of even illumination, which gives each pixel's efficiency."""
    mask: InputPath | None = None
    """An image, or one for each frame, that is not zero where counts must not be used."""
    direct_beam: tuple[float, float] | None = None
    """The beam's row and column on the whole chip, with the detector circles at zero."""
    origin: tuple[NonNegativeInt, NonNegativeInt] | None = None
    """The chip's row and column at which the saved frames begin, if they hold only a region."""
    energy: Annotated[float, AfterValidator(in_kev)] | None = None
    """The photon energy in keV, or in eV from 1000 up."""
    distance_mm: Annotated[float, AfterValidator(in_mm)] | None = None
    """From the sample to the detector."""
    angles: dict[str, float | tuple[float, ...] | Sweep] = Field(default_factory=dict)
    """Motor readings in degrees, by name. The rocking motor has a list, or `start` and `step`."""
    monitor: str | Literal[False] | None = None
    """The counter that measures the incident beam, if not the beamline's usual one. `false`: use none."""


class ScanSettings(Setup):
    """What it takes to read and crop one rocking curve."""

    number: NonNegativeInt | None = None
    """Its number in the SPEC or BLISS file."""
    occurrence: PositiveInt | None = None
    """Which of several scans with that number in a SPEC file, counting from 1."""
    stack: InputPath | None = None
    """Its frames: an npy, npz, TIFF, HDF5 or CXI file, or a folder of TIFFs. Needs no `number`."""
    name: Annotated[str, Field(pattern=r"^\w[\w.+-]*$", max_length=100)] | None = None
    """Its name in logs, stores and the report. Left out, its number or the name of its stack."""
    peak: tuple[NonNegativeInt, NonNegativeInt, NonNegativeInt] | None = None
    """A frame, row and column within the peak. Left out, the strongest peak is taken."""
    aliens: tuple[Box, ...] = ()
    """Stray reflections to mask."""
    skip_frames: tuple[NonNegativeInt, ...] = ()
    """Frames to mask without reading them, counting from 0."""
    crop: Window | None = None
    """Replaces the keys of the sample's `crop` for this scan."""

    @property
    def label(self) -> str:
        if self.name:
            return self.name
        if self.number is None and self.stack:
            return re.sub(r"[^\w.+-]+|^\W", "_", self.stack.stem)
        return f"{self.number}.{self.occurrence}" if (self.occurrence or 1) > 1 else str(self.number)


class RawScan(ScanSettings):
    """One rocking curve."""

    hkl: Hkl
    """Its three Miller or four Miller-Bravais indices."""


class Refine(Section):
    """What is fitted to the peaks' positions, besides the orientation."""

    lattice: bool = False
    """Fit the cell. Equal lengths stay equal, and angles of 90 and 120 degrees stay fixed."""
    offsets: tuple[str, ...] = ()
    """Motors whose offsets are fitted."""
    minimise: Literal["vectors", "angles"] = "vectors"
    """The misses of the scattering vectors, or as in the paper those of three motors, by Nelder-Mead."""


class Measured(Setup):
    """Raw scans from a beamline."""

    beamline: Instrument
    """`aps-34idc`, `esrf-id01`, or a description of another."""
    scans: Annotated[tuple[RawScan, ...], Field(min_length=1, max_length=64)]
    """One rocking curve for each reflection."""
    refine: Refine = Refine()
    """What is fitted to the peaks' positions, besides the orientation."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self.beamline.by_motor(dict.fromkeys(self.refine.offsets))
        for index, scan in enumerate(self.scans):
            if fault := _fault(self.completed(scan), self.beamline):
                raise ValueError(f"scans[{index}]: {fault}")
        label, count = Counter(scan.label.casefold() for scan in self.scans).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} scans are called {label}; list each once, or give each a name")
        return self

    def completed(self, scan: RawScan, window: Window | None = None) -> RawScan:
        """The scan with the shared keys, and the sample's `crop`, filled in."""
        shared = {key: getattr(self, key) for key in Setup.model_fields if getattr(scan, key) is None}
        angles = self.beamline.by_motor(self.angles) | self.beamline.by_motor(scan.angles)
        own = scan.crop.model_dump(exclude_unset=True) if scan.crop else {}
        crop = (window or Window()).model_copy(update=own)
        return scan.model_copy(update=shared | {"angles": angles, "crop": crop})


def _fault(scan: RawScan, beamline: Instrument) -> str | None:
    if scan.detector and scan.detector not in beamline.detectors:
        return f"detector {scan.detector} is not one of {', '.join(beamline.detectors)}"
    if scan.number is not None:
        if sum(bool(getattr(scan, key)) for key in HEADER_KEYS) != 1:
            return f"a scan with a number needs either {' or '.join(HEADER_KEYS)}"
        if scan.spec and not (scan.frames or scan.stack):
            return "spec needs frames, the folder that holds one folder of TIFFs for each scan"
        return (
            "give direct_beam; a SPEC file does not hold it" if scan.spec and not scan.direct_beam else None
        )
    if not scan.stack:
        return "give number or stack"
    missing = [key for key in ("energy", "distance_mm", "direct_beam") if getattr(scan, key) is None]
    missing += [
        f"angles.{motor}"
        for motor, circle in beamline.circles.items()
        if motor not in scan.angles and circle.default is None
    ]
    return f"a stack without a number needs {', '.join(missing)}" if missing else None
