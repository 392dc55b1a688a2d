"""The causes of a failed run, gathered from the jobs' logs for the end of the terminal's output."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .job import ERROR

SILENT = "left no message. It was killed (out of memory, out of time, cancelled) or could not start."


def describe_failures(failed: Iterable[Any]) -> str:
    """One entry for each of Snakemake's failed jobs. A group of jobs counts as one."""
    entries = []
    for job in failed:
        logs = sorted(Path(path) for path in job.log)
        causes = {path: cause for path in logs if (cause := _cause(path))} or dict.fromkeys(logs[:1], SILENT)
        entries += [f"{ERROR}{path.parents[1].name}, {path.stem}: {cause}" for path, cause in causes.items()]
    return "\n".join(sorted(entries))


def _cause(log: Path) -> str:
    text = log.read_text(encoding="utf-8", errors="replace") if log.is_file() else ""
    _, found, cause = f"\n{text}".rpartition(f"\n{ERROR}")
    return cause.strip() if found else ""
