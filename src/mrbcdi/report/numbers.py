"""Numbers as text."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
MINUS, TIMES = "\N{MINUS SIGN}", "\N{NARROW NO-BREAK SPACE}\N{MULTIPLICATION SIGN}\N{NARROW NO-BREAK SPACE}"


class Measured(NamedTuple):
    """A cell of a table that has an error."""

    value: float | None
    sd: float | None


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


def with_error(value: float | None, sd: float | None) -> str:
    """Both to the error's second digit, with one power of ten."""
    if value is None or not sd:
        return "\N{EN DASH}" if value is None else shown(value)
    exponent = math.floor(math.log10(max(abs(value), sd)))
    exponent = 0 if -2 <= exponent < 5 else exponent
    places = 1 - math.floor(math.log10(sd)) + exponent
    pair = " ± ".join(f"{round(x / 10**exponent, places) + 0.0:.{max(places, 0)}f}" for x in (value, sd))
    text = f"({pair}){TIMES}10{str(exponent).translate(SUPERSCRIPTS)}" if exponent else pair
    return text.replace("-", MINUS)


def with_sds(values: Sequence[float | None], sds: Sequence[float | None], unit: float = 1) -> list[Measured]:
    return [Measured(*(x and x / unit for x in pair)) for pair in zip(values, sds, strict=True)]


def by_column(rows: Sequence[Sequence[Any]], digits: Sequence[int]) -> list[tuple[str, ...]]:
    """A table's cells as text. The numbers of a column share their decimal places and their power of ten."""
    columns = (_alike(column, max(digits)) for column in zip(*rows, strict=True))
    return list(zip(*columns, strict=True))


def _alike(cells: Sequence[Any], digits: int) -> list[str]:
    """The largest has `digits`, or the least error two. Sizes that are too unlike keep their own formats."""
    sizes = [size for cell in cells if (size := max(map(abs, _floats(cell)), default=0)) > 1e-12]
    errors = [cell.sd for cell in cells if isinstance(cell, Measured) and cell.sd]
    top, low = (math.floor(math.log10(end(sizes or [1]))) for end in (max, min))
    if top - low > digits + 1 and not any(isinstance(cell, Measured) for cell in cells):
        return [shown(cell, digits) for cell in cells]
    exponent = 0 if -4 < top < 5 else top
    places = exponent + (1 - math.floor(math.log10(min(errors))) if errors else max(digits - 1 - top, -low))
    power = f"{TIMES}10{str(exponent).translate(SUPERSCRIPTS)}" if exponent else ""

    def number(value: float) -> str:
        return f"{round(value / 10**exponent, places) + 0.0:.{max(places, 0)}f}".replace("-", MINUS)

    def text(cell: Any) -> str:
        if isinstance(cell, Measured):
            pair = " ± ".join(number(x) for x in cell if x is not None)
            return "\N{EN DASH}" if cell.value is None else f"({pair}){power}" if power else pair
        if isinstance(cell, list) and not any(isinstance(item, list) for item in cell):
            return ", ".join(map(text, cell))
        return (
            number(cell) + power if isinstance(cell, float) and math.isfinite(cell) else shown(cell, digits)
        )

    return [text(cell) for cell in cells]


def _floats(cell: Any) -> Iterator[float]:
    items = cell if isinstance(cell, list | Measured) else [cell]
    return (item for item in items if isinstance(item, float) and math.isfinite(item))


def indices(hkl: list[int]) -> str:
    return f"({' '.join(map(shown, hkl))})"
