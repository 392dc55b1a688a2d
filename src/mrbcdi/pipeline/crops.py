"""What the workflow needs to know of a sample's raw scans while it plans."""

import math
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ..config.instrument import Instrument
from ..config.measured import Measured, RawScan, ScanSettings
from ..config.sample import Sample
from ..config.simulated import Simulated


class CropSettings(BaseModel):
    """All that a crop depends on, besides the data. Only the orientation stage uses the scan's hkl."""

    scan: ScanSettings
    beamline: Instrument


def raw_scans(sample: Sample, name: str) -> Measured:
    """The sample's `measured` section, or one for the raw files that its simulation will write."""
    if sample.simulated:
        return _simulated_scans(sample.simulated, sample.lattice, sample.orientation, name)
    assert sample.measured
    return sample.measured


def simulated_files(name: str) -> str:
    """The folder of a simulated sample's raw files."""
    return f"results/{name}/stages/raw"


def crop_settings(sample: Sample, name: str, label: str) -> CropSettings:
    return CropSettings(scan=_scan(sample, name, label), beamline=raw_scans(sample, name).beamline)


def raw_stores(sample: Sample, name: str) -> list[Path]:
    """Those that are made from files of the user's."""
    stages, scans = Path("results", name, "stages"), sample.measured.scans if sample.measured else ()
    return [stages / "loaded.zarr"] if sample.prepared else [stages / f"crops/{s.label}.zarr" for s in scans]


def crop_memory_mb(sample: Sample, name: str, label: str) -> int:
    return 1000 + 30 * math.prod((_scan(sample, name, label).crop or sample.crop).shape) // 10**6


def _scan(sample: Sample, name: str, label: str) -> RawScan:
    measured = raw_scans(sample, name)
    return measured.completed(next(scan for scan in measured.scans if scan.label == label), sample.crop)


@cache
def _simulated_scans(
    settings: Simulated, lattice: tuple[float, ...] | None, orientation: tuple[float, ...] | None, name: str
) -> Measured:
    from ..simulate.crystal import make_crystal
    from ..simulate.mounting import choose_reflections
    from ..simulate.raw_layout import raw_layout

    assert settings.raw
    reflections: Any = settings.reflections
    if isinstance(reflections, int):
        crystal = make_crystal(settings, lattice, orientation)
        reflections = choose_reflections(settings, crystal.lattice, crystal.orientation)
    section = raw_layout(Path(simulated_files(name)), settings.window, reflections)
    return Measured.model_validate(section | {"refine": settings.raw.refine}, context={"unwritten": True})
