"""The `analysis` and `report` sections."""

from .base import Section


class Analysis(Section):
    """What is computed from a reconstruction."""


class Report(Section):
    """How the figures look."""
