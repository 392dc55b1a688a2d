"""Where a simulated crystal's raw files lie, as a `measured` section. It is known before they are written."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

SPEC, FRAMES, DARK, WHITEFIELD = "simulated.spec", "frames", "dark.tif", "whitefield.tif"


def raw_layout(
    folder: Path, window: tuple[int, int, int], reflections: Iterable[Any], origin: tuple[int, int] = (0, 0)
) -> dict[str, Any]:
    files = {"spec": SPEC, "frames": FRAMES, "dark": DARK, "whitefield": WHITEFIELD}
    return {
        "beamline": "aps-34idc",
        **{key: str(folder / name) for key, name in files.items()},
        "direct_beam": [origin[0] + window[1] // 2, origin[1] + window[2] // 2],
        "scans": [{"number": n, "hkl": np.array(hkl, int).tolist()} for n, hkl in enumerate(reflections, 1)],
    }
