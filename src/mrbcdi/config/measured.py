"""The `measured` section of a sample."""

from .base import Section


class Measured(Section):
    """Raw scans from a beamline."""
