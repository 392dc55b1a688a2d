"""A whole measured experiment in one call, without the workflow."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from ..config.measured import Measured
from ..config.simulated import Simulated
from ..config.window import Window
from ..data import Experiment
from ..simulate.raw import write_raw
from .crop import crop_scan
from .orient import marked_as_simulated, orient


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


def load_simulated_raw(
    settings: Simulated, lattice: Sequence[float] | None, orientation: Sequence[float] | None, window: Window
) -> Experiment:
    """Write a simulated crystal's raw files into a temporary folder, and read them as if measured."""
    assert settings.raw
    with TemporaryDirectory() as folder:
        sample = write_raw(Path(folder), settings, lattice, orientation)
        measured = Measured(**sample["measured"], refine=settings.raw.refine)
        return marked_as_simulated(load_measured(measured, sample["lattice"], None, window))
