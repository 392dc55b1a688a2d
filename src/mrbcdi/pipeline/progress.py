"""A line for each sample that a run has finished, and the time that is left, from Snakemake's log events."""

import json
import logging
import os
import sys
import time
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path
from statistics import fmean
from typing import Any

from snakemake_interface_logger_plugins.common import LogEvent

from .job import BRIEF

LAST_RULES = ("summary", "finish", "look_page")  # the first of them that a run has ends a sample
VERDICTS = {"summary": "summary.json", "finish": "reconstruction.zarr/zarr.json"}
SILENCE_SECONDS = 30  # after which a line comes even if no sample has ended


class Progress(logging.Filter):
    """It speaks, and the jobs keep to their logs, once a run has several samples to finish."""

    def __init__(self) -> None:
        super().__init__()
        self.left, self.last_rule, self.samples, self.done = Counter[str](), "", 0, 0
        self.running: dict[int, tuple[str, str, float]] = {}  # by job: its rule, its sample and its start
        self.seconds: dict[str, list[float]] = defaultdict(list)
        self.began = self.spoke = time.monotonic()

    def filter(self, record: Any) -> bool:
        event = getattr(record, "event", None)
        if event == LogEvent.RUN_INFO:
            self._begin(record.stats)
        if self.samples < 2:
            return True
        if event == LogEvent.JOB_INFO:
            self.running[record.jobid] = record.rule_name, record.wildcards.get("sample"), time.monotonic()
        elif event == LogEvent.JOB_FINISHED and record.job_id in self.running:
            self._end(*self.running.pop(record.job_id))
        return event not in (LogEvent.RUN_INFO, LogEvent.PROGRESS)

    def _begin(self, jobs: dict[str, int]) -> None:
        self.left.update({rule: count for rule, count in jobs.items() if rule != "total"})
        self.last_rule = next((rule for rule in LAST_RULES if rule in jobs), "")
        self.samples, self.began = self.left[self.last_rule], time.monotonic()
        if self.samples > 1:
            os.environ[BRIEF] = "1"
            self._say(
                f"{self.samples} samples, in {jobs['total']} jobs. Their logs are in results/<sample>/logs."
            )

    def _end(self, rule: str, sample: str, started: float) -> None:
        self.left[rule] -= 1
        self.seconds[rule].append(time.monotonic() - started)
        if rule == self.last_rule:
            self.done += 1
            self._say(
                f"[{self.done} of {self.samples}] {sample}: {outcome(sample, rule)}. {self._time_left()}"
            )
        elif time.monotonic() - self.spoke > SILENCE_SECONDS:
            self._say(f"[{self.done} of {self.samples}] Jobs to go: {self.left.total()}. {self._time_left()}")

    def _time_left(self) -> str:
        """Each rule's jobs take as long as they have so far, and as many run at once."""
        if not self.done or self.done == self.samples:
            return ""
        taken = [each for seconds in self.seconds.values() for each in seconds]
        work = sum(count * fmean(self.seconds.get(rule) or taken) for rule, count in self.left.items())
        minutes = work / sum(taken) * (time.monotonic() - self.began) / 60
        return f"About {minutes:.0f} min left." if minutes < 120 else f"About {minutes / 60:.1f} h left."

    def _say(self, line: str) -> None:
        self.spoke = time.monotonic()
        print(line.strip().replace("About 0 min", "Under a minute"), file=sys.stderr, flush=True)


def outcome(sample: str, rule: str) -> str:
    with suppress(OSError, ValueError, KeyError):
        content = json.loads(Path("results", sample, VERDICTS[rule]).read_bytes())
        found = content.get("attributes", content)
        warnings = len(found["warnings"])
        verdict = "converged" if found["converged"] else "NOT CONVERGED"
        return verdict + f", {warnings} warning{'s' * (warnings > 1)}" * bool(warnings)
    return "done"
