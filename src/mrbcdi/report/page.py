"""`report.html`: one file, with its figures inside, that needs no network."""

import math
from base64 import b64encode
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template

SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
MINUS, TIMES = "\N{MINUS SIGN}", "\N{NARROW NO-BREAK SPACE}\N{MULTIPLICATION SIGN}\N{NARROW NO-BREAK SPACE}"


def render_page(
    name: str,
    summary: dict[str, Any],
    figures: Mapping[str, str | Path],
    details: dict[str, Any],
    config: dict[str, Any],
    versions: dict[str, str],
) -> str:
    """`details` is the experiment's, and `config` the sample's with all defaults filled in."""
    look: dict = {"sort_keys": False, "default_flow_style": None, "allow_unicode": True, "width": 100}
    text = yaml.safe_dump({"samples": {name: config}}, **look)
    page = template(Path(__file__).with_name("page.html"))
    return page.render(
        summary | embedded(figures), name=name, details=details, config=text, versions=versions
    )


def template(file: Path) -> Template:
    """It escapes all values, and may include `page.css`."""
    environment = Environment(
        loader=FileSystemLoader([file.parent, Path(__file__).parent]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["shown"] = shown
    environment.tests["records"] = _is_records
    return environment.get_template(file.name)


def embedded(figures: Mapping[str, str | Path]) -> dict[str, dict[str, Any]]:
    """For a template: each PNG as base64, and its width as a share of the widest."""
    pngs = {key: Path(path).read_bytes() for key, path in figures.items()}
    widths = {key: int.from_bytes(png[16:20]) for key, png in pngs.items()}  # from the PNG's header
    return {
        "images": {key: b64encode(png).decode() for key, png in pngs.items()},
        "percent_wide": {key: round(100 * width / max(widths.values())) for key, width in widths.items()},
    }


def shown(value: Any, digits: int = 3) -> str:
    """A JSON value as text for a table, with numbers to so many significant digits."""
    if value is None:
        return "undetermined"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return ", ".join(f"{key} {shown(item, digits)}" for key, item in value.items())
    if isinstance(value, list):
        nested = any(isinstance(item, list | dict) for item in value)
        return ("; " if nested else ", ").join(shown(item, digits) for item in value)
    if isinstance(value, float) and math.isfinite(value):
        value = round(value, 12)  # what is smaller is rounding error
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        if -4 < int(exponent) < 5:
            return f"{round(value, max(digits - 1 - int(exponent), 0)) + 0.0:.12g}".replace("-", MINUS)
        return mantissa.replace("-", MINUS) + TIMES + "10" + str(int(exponent)).translate(SUPERSCRIPTS)
    return str(value).replace("-", MINUS) if isinstance(value, int) else str(value)


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)
