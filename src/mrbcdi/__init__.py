"""Multi-reflection Bragg coherent diffraction imaging.

The names in `__all__` are the public interface. They load on first use, so importing the package is free.
"""

# ruff: noqa: F403, F405
from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import MrbcdiError

if TYPE_CHECKING:
    from .api import *

__all__ = [
    "Dislocation",
    "MrbcdiError",
    "Reconstruction",
    "analyse",
    "compare_states",
    "find_dislocations",
    "find_voids",
    "load_scans",
    "measure_stress",
    "measure_surface",
    "open_result",
    "plot_slices",
    "plot_surface",
    "propose_scans",
    "reconstruct",
    "save_result",
    "view_crystal",
    "view_frames",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(".api", __name__), name)


def __dir__() -> list[str]:
    return __all__
