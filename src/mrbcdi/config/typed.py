"""Values as people type them. Each function leaves what it does not recognise for the model to refuse."""

import re
from collections.abc import Callable
from itertools import pairwise

MOST_REPEATS, MOST_FRAMES = 100, 10_000
ENDLESS = 999_999_999  # the last scan of a range that has no end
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


def one_or_more(value: object) -> object:
    """One item, where a list is wanted."""
    return [value] if isinstance(value, str | int | dict) else value


def indices(hkl: object) -> object:
    """Also `1-11` and `111`. A minus belongs to the digit after it, so `-011` is 0, 1, 1."""
    if type(hkl) is int:
        if -100 < hkl < 100 and not 0 <= hkl < 8:  # Snakemake and PyYAML read 002 as 2, but 011 as 9
            raise ValueError(f"{hkl} is not three indices. If they start with 0, write them as [0, 1, 1]")
        hkl = f"{hkl:03d}"
    if isinstance(hkl, list):
        return [int(i) if isinstance(i, str) and re.fullmatch(r"[-+]?\d{1,4}", i) else i for i in hkl]
    if not isinstance(hkl, str):
        return hkl
    items = words(re.sub("(\\d)[\N{COMBINING MACRON}\N{COMBINING OVERLINE}]", r"-\1", hkl))
    assert isinstance(items, list)
    if len(items) == 1 and re.fullmatch(r"([-+]?\d){3,4}", items[0]):
        items = re.findall(r"[-+]?\d", items[0])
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
    found = _expanded(value, "scan number", MOST_REPEATS)
    if not found or len(set(found)) < len(found):
        raise ValueError("list each repeat once")
    return found[0] if len(found) == 1 else tuple(found)


def scan_ranges(value: object) -> object:
    """Text such as `12-40, 43, 50-`, from that or from a list. The last range may have no end."""
    if value is None:
        return value
    text = ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    runs = ranges_in(text)
    if not runs or not all(runs) or any(a.stop > b.start for a, b in pairwise(runs)):
        raise ValueError("list the scans upwards, each once, such as 12-40, 43")
    return text


def ranges_in(text: str) -> list[range]:
    closed = re.sub(r"(?<=\d)\s*[-\N{EN DASH}][\s)\]]*$", f"-{ENDLESS}", text)
    return [range(first, last + 1) for first, last in _runs(closed, "scan number")]


def frame_numbers(value: object) -> object:
    """From one number, a list, or text such as `10-15, 17`."""
    if not isinstance(value, int | str | list | tuple):
        return value
    return sorted(set(_expanded(value, "frame number", MOST_FRAMES)))


def first_and_last(value: object) -> object:
    """Also from `10-15`, `[10-15]`, `10, 15` or a single index."""
    if not isinstance(value, int | str | list | tuple):
        return value
    runs = _runs(value, "index")
    if len(runs) == 1:
        return runs[0]
    if any(first != last for first, last in runs):
        raise ValueError("give one range, such as [10, 15] or 10-15")
    return [first for first, _ in runs]


def _runs(value: int | str | list | tuple, noun: str) -> list[tuple[int, int]]:
    """The ends of each number or range."""
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    runs = []
    for part in re.sub(r"\s*[-\N{EN DASH}]\s*", "-", text.strip("()[] ")).replace(",", " ").split():
        if not (match := re.fullmatch(r"(\d{1,9})(?:\.0*|-(\d{1,9}))?", part)):
            raise ValueError(f"{part[:40]!r} is no {noun}, nor a range such as 1-5")
        runs.append((int(match[1]), int(match[2] or match[1])))
    return runs


def _expanded(value: int | str | list | tuple, noun: str, most: int) -> list[int]:
    spans = [range(first, last + 1) for first, last in _runs(value, noun)]
    if not all(spans) or sum(map(len, spans)) > most:
        raise ValueError(f"a range runs upwards, and a list has at most {most} numbers")
    return [number for span in spans for number in span]


def off(value: object) -> object:
    """The words for `false`, where text is allowed too."""
    return False if isinstance(value, str) and value.lower() in ("no", "off") else value
