"""`look.html`: the frames of a sample's scans, which `look.js` draws and in which it lets a user mask."""

import zlib
from base64 import b64encode
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..prepare.look import LEVELS, REASONS, Look, Looks
from .page import View, colour_scale, plotly_script, template
from .style import COUNTS


def render_look(name: str, scans: Sequence[Looks], entries: Sequence[dict[str, Any]] = ()) -> View:
    """`entries` has what the config says of each scan, if it lists raw ones."""
    looks = [_packed(look) | {"entry": number} for number, scan in enumerate(scans) for look in scan.repeats]
    data = {"looks": looks, "entries": list(entries), "reasons": list(REASONS.values())}
    data |= {"levels": LEVELS.tolist(), "colours": colour_scale(COUNTS)}
    page = template(Path(__file__).with_name("look.html"))
    return View(page.render(name=name, data=data, library=plotly_script()))


def _packed(look: Look) -> dict[str, Any]:
    volumes = [
        {"first": each.first, "side": each.side, "shape": each.levels.shape}
        | {"bytes": b64encode(zlib.compress(np.array([each.levels, each.why]).data, 1)).decode()}
        for each in look.volumes
    ]
    return vars(look) | {"volumes": volumes}
