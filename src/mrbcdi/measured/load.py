"""A whole measured experiment in one call, without the workflow."""

from collections.abc import Sequence

from ..config.measured import Measured
from ..config.window import Window
from ..data import Experiment
from .crop import crop_scan
from .orient import orient


def load_measured(
    measured: Measured,
    lattice: Sequence[float],
    orientation: Sequence[float] | None = None,
    window: Window | None = None,
) -> Experiment:
    """Crop every scan and fit the orientation. `window` is the sample's `crop`."""
    crops = [crop_scan(measured.completed(scan, window), measured.beamline) for scan in measured.scans]
    indices = [scan.hkl for scan in measured.scans]
    return orient(crops, indices, measured.beamline, measured.refine, lattice, orientation)
