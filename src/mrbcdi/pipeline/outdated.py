"""What people read never stands beside a result that it does not show.

A job that starts moves all that was made from its earlier output to `outdated/`. There it waits until it has
been made again, so a rerun that fails loses nothing.
"""

import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ..config.sample import OVERVIEW
from ..provenance import stored_provenance

OUTDATED = "outdated"
PAGE = ("report.html", "methods.txt")
TABLES = ("tables/*.csv",)
FIGURES = ("figures/*.png", "figures/*.pdf")
EXPORTS = ("exports/reconstruction.*", "exports/dislocations.vtp")
REPORT = (*PAGE, *TABLES, *EXPORTS, "summary.json", *FIGURES)
MESHES = "exports/surface.*"
PHASED = "figures/phase_retrieval.png"
SERIES = "series.zarr"
WHOLE_OVERVIEW = ".logs/overview.whole"  # in results/; it is absent beside an overview with failed samples

FROM_THE_FIT = (*REPORT, MESHES, "whitefields/*.tif", SERIES)
MADE_FROM = {
    **dict.fromkeys(("crop", "orient", "geometry"), (*FROM_THE_FIT, PHASED)),
    **dict.fromkeys(("start", "keep_best", "epoch", "finish", "half", "uncertainty"), FROM_THE_FIT),
    **dict.fromkeys(("earlier", "follow", "follow_half"), FROM_THE_FIT),
    **dict.fromkeys(("patterns", "flattening", "compare", "stress", "series"), REPORT),
    "surface": (*REPORT, MESHES, SERIES),
    "summary": (*PAGE, *TABLES, *EXPORTS),
    "figures": PAGE,
    "phase_retrieval": (*PAGE, *FIGURES, PHASED),
}
"""By stage. One that reads raw data moves nothing, since it may find none; the stage after it does."""


def set_aside(folder: Path, stage: str) -> bool:
    """In a sample's folder, and in those of the series that it is a state of. Says whether anything moved."""
    patterns = MADE_FROM.get(stage, ())
    paths = [(folder, path) for pattern in patterns for path in folder.glob(pattern)]
    paths = [(folder, path) for _, path in paths if path != folder / PHASED or PHASED in patterns]
    for name in OVERVIEW if paths else ():  # it is quickly made again
        (folder.parent / name).unlink(missing_ok=True)
    of_series = (*REPORT, SERIES) if SERIES in patterns else REPORT
    is_shown = SERIES in patterns or "summary.json" in patterns or stage == "summary"
    for series in folder.parent.glob(f"*/{SERIES}") if is_shown else ():
        if str(folder / "reconstruction.zarr") in (stored_provenance(series) or {}).get("inputs", ()):
            home = series.parent
            paths += [(home, path) for pattern in of_series for path in home.glob(pattern)]
    for home, path in paths:
        with suppress(FileNotFoundError):  # a job beside this one was quicker
            aside = home / OUTDATED / path.relative_to(home)
            aside.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(path, aside)
    return bool(paths)


def clear(folder: Path, made: Iterable[str]) -> None:
    """Delete the outdated versions of what has been made again."""
    for path in made:
        aside = folder / OUTDATED / Path(path).relative_to(folder)
        with suppress(OSError):
            shutil.rmtree(aside) if aside.is_dir() else aside.unlink()
            for parent in aside.relative_to(folder).parents[:-1]:
                (folder / parent).rmdir()
