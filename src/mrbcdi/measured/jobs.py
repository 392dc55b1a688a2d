"""What the workflow needs to know of one scan's cropping job while it plans."""

import math
from typing import Any

from ..config.measured import RawScan
from ..config.sample import Sample
from .fingerprint import fingerprint


def crop_job(sample: Sample, label: str) -> dict[str, Any]:
    """All that the crop depends on. The scan's hkl is left out: only the orientation stage uses it."""
    assert sample.measured
    scan, beamline = _scan(sample, label), sample.measured.beamline
    return {
        "scan": scan.model_dump(exclude={"hkl"}),
        "beamline": beamline,
        "data": fingerprint(scan, beamline),
    }


def crop_memory_mb(sample: Sample, label: str) -> int:
    return 1000 + 30 * math.prod((_scan(sample, label).crop or sample.crop).shape) // 10**6


def _scan(sample: Sample, label: str) -> RawScan:
    assert sample.measured
    return sample.measured.completed(sample.measured.labelled(label), sample.crop)
