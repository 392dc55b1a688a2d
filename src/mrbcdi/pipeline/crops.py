"""What the workflow needs to know of a sample's raw scans while it plans."""

import math
from functools import cache
from pathlib import Path
from typing import Any

from ..config.measured import Measured, RawScan
from ..config.sample import Sample
from ..config.simulated import Simulated
from ..readers.source import fingerprint


def raw_scans(sample: Sample, name: str) -> Measured:
    """The sample's `measured` section, or one for the raw files that its simulation will write."""
    if sample.simulated:
        return _simulated_scans(sample.simulated, sample.lattice, sample.orientation, name)
    assert sample.measured
    return sample.measured


def simulated_files(name: str) -> str:
    """The folder of a simulated sample's raw files."""
    return f"results/{name}/stages/raw"


def crop_job(sample: Sample, name: str, label: str) -> dict[str, Any]:
    """All that the crop depends on. The scan's hkl is left out: only the orientation stage uses it."""
    scan, beamline = _scan(sample, name, label), raw_scans(sample, name).beamline
    return {
        "scan": scan.model_dump(exclude={"hkl"}),
        "beamline": beamline,
        "data": sample.measured and fingerprint(scan, beamline),  # simulated files are the job's input
    }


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
