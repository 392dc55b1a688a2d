"""The `measured` section of a sample."""

import re
from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from .base import Hkl, InputPath, Section
from .detector import Patch, Span
from .instrument import Instrument
from .layout import Names
from .typed import MILLIMETRES, frame_numbers, numbers, off, one_or_more, with_unit, words
from .window import Factor, Window

HEADER_KEYS = ("spec", "hdf5", "bliss", "fio")  # each names where the headers are; see `readers.source`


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


Energy = Annotated[float, BeforeValidator(with_unit({"keV": 1, "eV": 1e-3})), AfterValidator(in_kev)]
Distance = Annotated[float, BeforeValidator(with_unit(MILLIMETRES)), AfterValidator(in_mm)]
Degrees = Annotated[float, BeforeValidator(with_unit({"deg": 1, "degrees": 1}))]


class Box(Patch):
    """A block of a scan, in the indices of its saved frames, from 0 and with both ends included."""

    frames: Span | None = None
    """The first and last frame. Left out, all frames."""


class Sweep(Section):
    """Evenly spaced readings, one for each frame."""

    start: float
    """The first frame's."""
    step: float
    """From one frame to the next. It may be negative."""


class Setup(Section):
    """Keys that stand in `measured` for all scans, or in one scan for itself. They override the files."""

    spec: InputPath | None = None
    """The SPEC file."""
    frames: InputPath | None = None
    """With `spec`: the folder of the TIFF or EDF frames, or of one folder of them for each scan."""
    hdf5: InputPath | None = None
    """In place of `spec` and `frames`: an HDF5 or NeXus file, or a folder with one for each scan."""
    bliss: InputPath | None = None
    """Another name for `hdf5`."""
    fio: InputPath | None = None
    """In place of `spec` and `frames`: a fio file, or the folder that holds the scans' folders. The folder
    of one scan, such as `gold_00012`, stands for all scans of that sample."""
    dataset: str | None = None
    """The frames' dataset in a file that holds several."""
    detector: str | None = None
    """Which of the beamline's detectors took the frames, where the files do not say."""
    dark: InputPath | None = None
    """An image taken without beam. Pixels above 1 are masked; it is never subtracted."""
    whitefield: InputPath | None = None
    """An image of even illumination, which gives each pixel's efficiency."""
    mask: InputPath | None = None
    """An image, or one for each frame, that is not zero where counts must not be used."""
    direct_beam: Annotated[tuple[float, float], BeforeValidator(words)] | None = None
    """The beam's row and column on the whole chip, with the detector circles at zero."""
    origin: Annotated[tuple[NonNegativeInt, NonNegativeInt], BeforeValidator(words)] | None = None
    """The chip's row and column at which the saved frames begin, if they hold only a region."""
    binning: Annotated[tuple[Factor, Factor], BeforeValidator(words)] | None = None
    """The chip's rows and columns that were summed into each saved pixel."""
    counts_per_photon: PositiveFloat | None = None
    """What one photon adds to a pixel. Left out, it is measured from the noise."""
    pedestal: float | None = None
    """What a pixel reads without photons, as on a CCD. Left out, it is measured from the noise."""
    energy: Energy | tuple[Energy, ...] | Sweep | None = None
    """The photon energy in keV, or in eV from 1000 up. An energy scan has a list, or `start` and `step`."""
    distance_mm: Distance | None = None
    """From the sample to the detector."""
    angles: dict[str, Degrees | tuple[float, ...] | Sweep] = Field(default_factory=dict)
    """Motor readings in degrees, by name. A motor that moves has a list, or `start` and `step`."""
    monitor: Annotated[str | Literal[False], BeforeValidator(off)] | None = None
    """The counter that measures the incident beam, if not the beamline's usual one. `false`: use none."""


class ScanSettings(Setup):
    """What it takes to read and crop one rocking curve."""

    number: Annotated[NonNegativeInt | tuple[NonNegativeInt, ...], BeforeValidator(numbers)] | None = None
    """Its number at the beamline. Repeats, such as `[1, 5]` or `1-5`, are aligned and summed."""
    occurrence: PositiveInt | None = None
    """Which of several scans with that number in a SPEC file, counting from 1."""
    stack: InputPath | None = None
    """Its frames: an npy, npz, MAT, TIFF, HDF5 or CXI file, or a folder of images. Needs no `number`."""
    name: Annotated[str, Field(pattern=r"^\w[\w.+-]*$", max_length=100)] | None = None
    """Its name in logs, stores and the report. Left out, its number or the name of its stack."""
    peak: Annotated[tuple[NonNegativeInt, NonNegativeInt, NonNegativeInt], BeforeValidator(words)] | None = (
        None
    )
    """A frame, row and column within the peak. Left out, the strongest peak is taken."""
    aliens: Annotated[tuple[Box, ...], BeforeValidator(one_or_more)] = ()
    """Other crystals' reflections to mask."""
    skip_frames: Annotated[tuple[NonNegativeInt, ...], BeforeValidator(frame_numbers)] = ()
    """Frames to mask without reading them, counting from 0: `17`, or `[3, 10-15]` with both ends included."""
    crop: Window | None = None
    """Replaces the keys of the sample's `crop` for this scan."""

    @property
    def label(self) -> str:
        if self.name:
            return self.name
        if self.number is None and self.stack:
            return re.sub(r"[^\w.+-]+|^\W", "_", self.stack.stem)
        if isinstance(self.number, tuple):
            return "+".join(map(str, self.number)) if len(self.number) < 4 else f"{self.number[0]}+more"
        return f"{self.number}.{self.occurrence}" if (self.occurrence or 1) > 1 else str(self.number)

    @property
    def repeats(self) -> list[Self]:
        """One scan for each number."""
        if not isinstance(self.number, tuple):
            return [self]
        return [self.model_copy(update={"number": number, "name": None}) for number in self.number]


class RawScan(ScanSettings):
    """One rocking curve."""

    hkl: Hkl | None = None
    """Its three Miller or four Miller-Bravais indices. Left out, they are found from the peaks' positions."""


class Refine(Section):
    """What is fitted to the peaks' positions, besides the orientation."""

    lattice: bool = False
    """Fit the cell. Equal lengths stay equal, and angles of 90 and 120 degrees stay fixed."""
    offsets: Names = ()
    """Motors whose offsets are fitted."""
    minimise: Literal["vectors", "angles"] = "vectors"
    """The misses of the scattering vectors, or as in the paper those of three motors, by Nelder-Mead."""


class Measured(Setup):
    """Raw scans from a beamline."""

    beamline: Instrument
    """The name of a shipped one, such as `aps-34idc`, or a description of another."""
    scans: Annotated[tuple[RawScan, ...], Field(min_length=1, max_length=64), BeforeValidator(one_or_more)]
    """One rocking curve for each reflection."""
    refine: Refine = Refine()
    """What is fitted to the peaks' positions, besides the orientation."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self.check()
        return self

    def check(self) -> None:
        self.beamline.by_motor(dict.fromkeys(self.refine.offsets))
        for index, scan in enumerate(self.scans):
            if fault := _fault(self.completed(scan), self.beamline):
                raise ValueError(f"scans[{index}]: {fault}")
        label, count = Counter(scan.label.casefold() for scan in self.scans).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} scans are called {label}; list each once, or give each a name")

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
            return f"a scan with a number needs exactly one of {', '.join(HEADER_KEYS)}"
        if scan.stack and len(scan.repeats) > 1:
            return "a stack holds one scan, so give one number with it"
        if scan.spec and not (scan.frames or scan.stack):
            return "spec needs frames, the folder of the frames or of their folders"
        if (scan.fio or (scan.spec and not beamline.spec_value_lines)) and not scan.direct_beam:
            return f"give direct_beam; a {'fio' if scan.fio else 'SPEC'} file does not hold it"
        return None
    if not scan.stack:
        return "give number or stack"
    missing = [key for key in ("energy", "distance_mm", "direct_beam") if getattr(scan, key) is None]
    missing += [
        f"angles.{motor}"
        for motor, circle in beamline.circles.items()
        if motor not in scan.angles and circle.default is None
    ]
    return f"a stack without a number needs {', '.join(missing)}" if missing else None
