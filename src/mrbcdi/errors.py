"""The one exception that users are meant to read."""

from collections.abc import Iterable, Sequence
from itertools import groupby


class MrbcdiError(Exception):
    """A fault in the input or the run, with a message that names the cause. Shown without a traceback."""


class DatasetError(MrbcdiError):
    """A file's frames could be any of these `names`."""

    names: Sequence[str] = ()


def listed(numbers: Iterable[int], most: int = 12) -> str:
    """Whole numbers for a message, with runs joined: 1-4, 7."""
    pairs = enumerate(sorted({int(number) for number in numbers}))
    runs = [[number for _, number in run] for _, run in groupby(pairs, lambda pair: pair[1] - pair[0])]
    parts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(parts if len(parts) <= most else [*parts[:6], "...", *parts[-5:]]) or "none"


def abridged(names: Sequence[str], most: int = 5) -> str:
    """Names for a message."""
    return (
        ", ".join(names)
        if len(names) <= most
        else f"{', '.join(names[: most - 1])} and {len(names) - most + 1} more"
    )
