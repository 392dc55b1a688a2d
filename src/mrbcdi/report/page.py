"""`report.html`: one file, with its figures and its 3D view inside, that needs no network."""

import re
from base64 import b64encode
from collections.abc import Mapping
from html import escape
from importlib import resources
from io import BytesIO
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template
from markupsafe import Markup
from matplotlib.colors import Colormap, to_hex
from PIL import Image

from .numbers import Measured, by_column, indices, shown, with_error, with_sds

MOST_BYTES = 14.5e6
IMAGE_SHARE = 0.8  # at most, of what the 3D view leaves; PDFs fill the rest
FRAME = 'sandbox="allow-scripts allow-downloads" allow="clipboard-write" width="100%" height="900"'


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
    """`details` is the experiment's, and `config` the sample's with its defaults."""
    look: dict = {"sort_keys": False, "default_flow_style": None, "allow_unicode": True, "width": 100}
    text = yaml.safe_dump({"samples": {name: config}}, **look)
    own: dict[str, Any] = {"name": name, "details": details, "versions": versions, "methods": methods}
    own["retrieved"] = bool(config.get("analysis", {}).get("phase_retrieval"))
    room = (MOST_BYTES - sum(map(len, view.values()))) * 3 / 4
    page = template(Path(__file__).with_name("page.html"))
    return page.render(
        summary | embedded(figures, IMAGE_SHARE * room, room) | own, view=view, config=Markup.escape(text)
    )


class View(str):
    """A page of HTML, which a notebook shows."""

    def _repr_html_(self) -> str:
        return f'<iframe srcdoc="{escape(self)}" {FRAME}></iframe>'

    def __repr__(self) -> str:
        return "<A page of HTML, which a notebook shows>"


def render_view(view: dict[str, str], doubt: str) -> View:
    """The report's 3D view alone."""
    return View(template(Path(__file__).with_name("view.html")).render(view=view, doubt=doubt))


def template(file: Path) -> Template:
    """It escapes all values, and may include `page.css`."""
    environment = Environment(
        loader=FileSystemLoader([file.parent, Path(__file__).parent]),
        autoescape=True,
        finalize=_with_code,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "shown": shown,
        "indices": indices,
        "with_error": with_error,
        "by_column": by_column,
        "with_sds": with_sds,
    }
    environment.policies["json.dumps_kwargs"] = {}  # keys stay in their order
    environment.globals["measured"] = Measured
    environment.tests["records"] = _is_records
    return environment.get_template(file.name)


def plotly_script() -> str:
    return resources.files("plotly").joinpath("package_data/plotly.min.js").read_text("utf-8")


def colour_scale(colours: Colormap) -> list[list]:
    """As plotly takes it."""
    return [[at, to_hex(colours(at))] for at in np.linspace(0, 1, 17).tolist()]


def embedded(
    figures: Mapping[str, str | Path], most_bytes: float | None = None, room: float = 0
) -> dict[str, dict[str, Any]]:
    """For a template: each PNG as base64, its width as a share of the widest, and the address of its PDF.

    The PNGs are shrunk in turn, from the largest, until they have `most_bytes`. The smallest PDFs fill the
    rest of the `room`, and the others are linked to in `figures/`.
    """
    originals = {key: Path(path).read_bytes() for key, path in figures.items()}
    pngs = dict(originals)
    widths = {key: int.from_bytes(png[16:20]) for key, png in pngs.items()}  # from the PNG's header
    scale = min(1, 1600 / max(widths.values()))
    for number, key in enumerate(cycle(sorted(pngs, key=lambda key: -len(pngs[key])))):
        if not most_bytes or sum(map(len, pngs.values())) <= most_bytes:
            break
        pngs[key] = _shrunk(originals[key], scale * 0.75 ** (number // len(pngs)))
    files = {key: pdf for key, path in figures.items() if (pdf := Path(path).with_suffix(".pdf")).exists()}
    pdfs, room = {}, room - sum(map(len, pngs.values()))
    for key, pdf in sorted(files.items(), key=lambda item: item[1].stat().st_size):
        fits = (room := room - pdf.stat().st_size) > 0
        pdfs[key] = (
            f"data:application/pdf;base64,{b64encode(pdf.read_bytes()).decode()}"
            if fits
            else f"figures/{pdf.name}"
        )
    return {
        "pdfs": pdfs,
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


def _with_code(value: Any) -> Any:
    """Messages mark the config's words with backticks, which a page shows as code."""
    if type(value) is not str or "`" not in value:
        return value
    return Markup(re.sub(r"`([^`\n]+)`", r"<code>\1</code>", escape(value)))
