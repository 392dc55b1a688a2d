"""The `prepared` section of a sample."""

from .base import InputPath, Section


class Prepared(Section):
    """Scans in the HDF5 layout of the data published with the paper."""

    path: InputPath
    """The HDF5 file."""
    signal: str | None = None
    """The counts' dataset, where a scan holds several."""
