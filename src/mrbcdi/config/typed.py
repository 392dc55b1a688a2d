"""Values as people type them. Each function leaves what it does not recognise for the model to refuse."""

import re
from collections.abc import Callable

MOST_REPEATS = 100
NUMBER = r"[-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?"
MILLIMETRES = {"m": 1e3, "cm": 10, "mm": 1, "um": 1e-3, "µm": 1e-3, "μm": 1e-3}


def with_unit(units: dict[str, float]) -> Callable[[object], object]:
    """Reads text such as `0.32 m`, given what each unit is worth."""

    def convert(value: object) -> object:
        match = isinstance(value, str) and re.fullmatch(rf"\s*({NUMBER})\s*([^\W\d]+)\s*", value)
        if not match:
            return value
        if not (factor := {unit.lower(): worth for unit, worth in units.items()}.get(match[2].lower())):
            raise ValueError(f"its unit is {match[2]}; give one of {', '.join(units)}")
        return float(match[1].replace(",", ".")) * factor

    return convert


def words(value: object) -> object:
    """The items of text such as `1 -1 1` or `(128, 128)`."""
    if not isinstance(value, str):
        return value
    return re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", value).strip("()[]{}<> ").replace(",", " ").split()


def indices(hkl: object) -> object:
    """Also `1-11`, and `002`, which YAML reads as the number 2."""
    if type(hkl) is int:
        hkl = f"{hkl:03d}"
    if not isinstance(hkl, str):
        return hkl
    items = words(re.sub("(\\d)[\N{COMBINING MACRON}\N{COMBINING OVERLINE}]", r"-\1", hkl))
    assert isinstance(items, list)
    if len(items) == 1 and re.fullmatch(r"(-?\d){3,4}", items[0]):
        items = re.findall(r"-?\d", items[0])
    if len(items) not in (3, 4) or not all(re.fullmatch(r"[-+]?\d{1,4}", item) for item in items):
        raise ValueError(f"{hkl[:40]!r} is not three or four indices, such as [1, -1, 1]")
    return [int(item) for item in items]


def cell(lattice: object) -> object:
    """One number is the edge of a cubic cell."""
    items = words(with_unit({"A": 1, "Å": 1, "angstrom": 1, "nm": 10})(lattice))
    items = [items] if type(items) in (int, float) else items
    return [*items * 3, 90, 90, 90] if isinstance(items, list) and len(items) == 1 else items


def numbers(value: object) -> object:
    """One scan's number, or those of its repeats from a list or from text such as `1-5, 9`."""
    if not isinstance(value, str | list | tuple):
        return value
    text = value if isinstance(value, str) else ",".join(map(str, value))
    found: list[int] = []
    for part in re.sub(r"\s*[-\N{EN DASH}]\s*", "-", text.strip("()[] ")).replace(",", " ").split():
        if not (match := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", part)):
            raise ValueError(f"{part[:40]!r} is no scan number, nor a range such as 1-5")
        span = range(int(match[1]), int(match[2] or match[1]) + 1)
        if not span or len(found) + len(span) > MOST_REPEATS:
            raise ValueError(f"a range runs upwards, and a scan has at most {MOST_REPEATS} repeats")
        found += span
    if not found or len(set(found)) < len(found):
        raise ValueError("list each repeat once")
    return found[0] if len(found) == 1 else tuple(found)
