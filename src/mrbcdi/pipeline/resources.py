"""How large a sample is, known before any of its jobs has run."""

import math

from ..config.sample import Sample


def megavoxels(sample: Sample) -> float:
    """Millions of voxels in all scans."""
    if simulated := sample.simulated:
        scans = (
            simulated.reflections if isinstance(simulated.reflections, int) else len(simulated.reflections)
        )
        return scans * math.prod(simulated.window) / 1e6
    return 6 * 128**3 / 1e6
