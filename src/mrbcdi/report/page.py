"""`report.html`: one file, with its figures and its 3D view inside, that needs no network."""

from base64 import b64encode
from collections.abc import Mapping
from html import escape
from io import BytesIO
from itertools import cycle
from pathlib import Path
from typing import Any

import yaml
from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template
from PIL import Image

from .numbers import indices, shown, with_error

IMAGE_BYTES = 3.4e6  # with the 3D view and its library, that keeps the page under 15 MB


def render_page(
    name: str,
    summary: dict[str, Any],
    figures: Mapping[str, str | Path],
    details: dict[str, Any],
    config: dict[str, Any],
    versions: dict[str, str],
    view: dict[str, str],
    methods: str,
) -> str:
    """`details` is the experiment's, and `config` the sample's with all defaults filled in."""
    look: dict = {"sort_keys": False, "default_flow_style": None, "allow_unicode": True, "width": 100}
    text = yaml.safe_dump({"samples": {name: config}}, **look)
    own = {"name": name, "details": details, "config": text, "versions": versions, "methods": methods}
    page = template(Path(__file__).with_name("page.html"))
    return page.render(summary | embedded(figures, IMAGE_BYTES) | own, view=view)


class View(str):
    """A page of HTML, which a notebook shows."""

    def _repr_html_(self) -> str:
        return f'<iframe srcdoc="{escape(self)}" sandbox="allow-scripts" width="100%" height="860"></iframe>'

    def __repr__(self) -> str:
        return "<The crystal in 3D, as a page of HTML>"


def render_view(view: dict[str, str], doubt: str) -> View:
    """The report's 3D view alone."""
    return View(template(Path(__file__).with_name("view.html")).render(view=view, doubt=doubt))


def template(file: Path) -> Template:
    """It escapes all values, and may include `page.css`."""
    environment = Environment(
        loader=FileSystemLoader([file.parent, Path(__file__).parent]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"shown": shown, "indices": indices, "with_error": with_error}
    environment.tests["records"] = _is_records
    return environment.get_template(file.name)


def embedded(figures: Mapping[str, str | Path], most_bytes: float | None = None) -> dict[str, dict[str, Any]]:
    """For a template: each PNG as base64, and its width as a share of the widest.

    They are shrunk in turn, from the largest, until all fit.
    """
    originals = {key: Path(path).read_bytes() for key, path in figures.items()}
    pngs = dict(originals)
    widths = {key: int.from_bytes(png[16:20]) for key, png in pngs.items()}  # from the PNG's header
    scale = min(1, 1600 / max(widths.values()))
    for number, key in enumerate(cycle(sorted(pngs, key=lambda key: -len(pngs[key])))):
        if not most_bytes or sum(map(len, pngs.values())) <= most_bytes:
            break
        pngs[key] = _shrunk(originals[key], scale * 0.75 ** (number // len(pngs)))
    return {
        "images": {key: b64encode(png).decode() for key, png in pngs.items()},
        "percent_wide": {key: round(100 * width / max(widths.values())) for key, width in widths.items()},
    }


def _shrunk(png: bytes, scale: float) -> bytes:
    """With 256 colours."""
    image, file = Image.open(BytesIO(png)).convert("RGB"), BytesIO()
    image.thumbnail((scale * image.width, scale * image.height))
    image.quantize(dither=Image.Dither.NONE).save(file, "png")
    return file.getvalue()


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)
