"""Numbers as text."""

import math
from typing import Any

SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
MINUS, TIMES = "\N{MINUS SIGN}", "\N{NARROW NO-BREAK SPACE}\N{MULTIPLICATION SIGN}\N{NARROW NO-BREAK SPACE}"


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


def indices(hkl: list[int]) -> str:
    return f"({' '.join(map(shown, hkl))})"
