"""What the rules ask of the config: the samples, and each job's settings."""

import os
import re
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from snakemake.logging import logger
from snakemake.settings.enums import RerunTrigger
from snakemake.utils import update_config

from ..config.load import ORIGINAL, read_config, validate
from ..config.paper_samples import paper_samples
from ..config.sample import Config, Sample, has_samples
from ..config.series import States
from ..errors import MrbcdiError
from ..provenance import checksum, stored_provenance
from ..readers.fingerprints import prepared_fingerprints, scan_fingerprints
from ..readers.objects import earlier_file
from .blocks import Blocks, record_of
from .code import noted_hash
from .crops import crop_settings, raw_stores
from .gpus import SHARED_OUT
from .job import INTERRUPTED, SNAKEMAKE_PID, describe_failures, failures
from .locks import FOLDER, hold_results
from .order import Order
from .owners import claim
from .raw import is_kept, raw_state
from .states import references, with_own_seeds, without_reports


class Planner:
    """The validated config, as the rules see it. `folder` holds the rules and the scripts.

    `samples` has those that the config has `listed`, and the paper's. The `new` ones have no results yet.
    `series` has the states of each series of two or more, and `references` the sample that each goes on from.
    """

    def __init__(self, workflow: Any, config: dict[str, Any], folder: Path) -> None:
        self.workflow, self.folder = workflow, folder.resolve()
        self._owner, self._raw = cache(self._find_owner), cache(self._find_raw)
        self._folders: set[str] = set()  # in results/, of all that the targets need
        self._has_overview = False
        with _stopping():
            raw, origin = self._read_config(config)
            self._blocks, self.origin = Blocks(in_job=not workflow.is_main_process), origin
            checked = self._blocks.expanded(_validated(raw, origin))
            self._tell_of_scans(checked)
            self.listed, self.paper = list(checked.samples), checked.paper
            self.courses = {name: each for name, each in checked.series.items() if isinstance(each, States)}
            self.series = {name: each.states for name, each in self.courses.items() if len(each.states) > 1}
            self.references = references(self.courses, checked.samples)
            self._spared = without_reports(self.courses)
            built_in = paper_samples(self.folder.parent / "config" / "paper.yaml", checked.paper, raw)
            self.samples = built_in | with_own_seeds(checked.samples, self.references)
        self.new = {name for name in self.samples if not Path("results", name).exists()}
        os.environ[SNAKEMAKE_PID] = str(os.getpid())
        if workflow.remote_exec or "gpu" in workflow.global_resources:
            os.environ[SHARED_OUT] = "1"
        if Path(sys.executable).exists():
            sys.executable = shlex.quote(sys.executable)  # Snakemake puts it in each job's command as it is

    def start(self) -> None:
        """For `onstart`, when the jobs are planned and none has run."""
        with _stopping():
            if not hold_results(self._folders):
                logger.warning("This file system has no locks, so do not run one sample twice at once.")
        self._blocks.write(self._folders)
        self._earlier_logs = self._logs()

    def fail(self) -> None:
        """For `onerror`: show the samples that did not fail, and say why the others did."""
        causes = failures(path for path, _ in self._logs() - self._earlier_logs)
        series = {name: self.courses[name] for name in self.series if name in self._folders}
        if causes and INTERRUPTED not in causes.values() and (series or self._has_overview):
            from .salvage import salvage  # it needs the large libraries

            by_folder = {path.parents[1].name: f"In {path.stem}: {cause}" for path, cause in causes.items()}
            samples = [name for name in self.listed if name in self._folders]
            try:
                salvage(samples, series, self.references, by_folder, self._has_overview)
            except (MrbcdiError, OSError) as error:
                logger.warning(f"The results of the other samples could not be gathered: {error}")
        logger.error(describe_failures(causes))

    def wanted(self, paths: Iterable[str]) -> list[str]:
        """Those that are not of a state which does without its own report."""
        return [path for path in paths if path.split("/")[1] not in self._spared]

    def shown(self, samples: Iterable[str]) -> list[str]:
        """What a page that lists these samples reads, and links to."""
        pages = self.wanted(f"results/{name}/report.html" for name in samples)
        return [*(f"results/{name}/summary.json" for name in samples), *pages]

    def listed_in_overview(self, _: Any) -> list[str]:
        """The input function of the overview."""
        self._has_overview = True
        return [*self.shown(self.listed), *(f"results/{name}/report.html" for name in self.series)]

    def _tell_of_scans(self, checked: Config) -> None:
        if not checked.samples:
            raise MrbcdiError(" ".join(["No scan in numbers can be used yet.", *self._blocks.notes]))
        for note in self._blocks.notes * self.workflow.is_main_process:
            logger.warning(note)

    def _logs(self) -> set[tuple[Path, int]]:
        logs = (log for name in {*self._folders, "paper"} for log in Path("results", name).glob("logs/*.log"))
        return {(log, log.stat().st_mtime_ns) for log in logs}

    def _read_config(self, config: dict[str, Any]) -> tuple[dict[str, Any], Path | None]:
        """Its content, and the file that its relative paths start from."""
        given = self.workflow.config_settings
        files = [Path(file) for file in self.workflow.configfiles]
        origin = files[-1] if files else None
        if config == given.overwrite_config:
            # All of it is from the command line. Snakemake's reader lets mistakes through, so read it again.
            config = {}
            for file in given.configfiles:
                content = read_config(Path(file))
                original = Path(content.pop(ORIGINAL, file))
                if has_samples(content) or not has_samples(config):
                    origin = original
                update_config(config, content)
            update_config(config, given.config or {})
        if not has_samples(config):
            config = read_config(self.folder.parent / "config" / "config.yaml") | config
        return config, origin

    def samples_with(self, *sources: str) -> str:
        """A wildcard constraint for the samples that have one of these sources."""
        return self.one_of(name for name, sample in self.samples.items() if sample.source in sources)

    @staticmethod
    def one_of(names: Iterable[str]) -> str:
        return "|".join(map(re.escape, names)) or "(?!)"

    def job(self, script: str, *keys: str, **derived: Callable[[Sample, Any], Any]) -> Callable[[Any], Order]:
        """A rule's one param. The job reruns when it changes, and its script sees no other settings.

        It holds a hash of the script's code, the sample's `keys`, and what each function in `derived`
        makes of the sample and the wildcards.
        """

        path = self.folder / "scripts" / f"{script}.py"

        def param(wildcards: Any) -> Order:
            sample: Any = self.samples.get(wildcards.get("sample"))  # none for a series or the paper
            settings = {key: getattr(sample, key) for key in keys}
            settings |= {key: function(sample, wildcards) for key, function in derived.items()}
            owner = self._owner(wildcards.get("sample") or wildcards.get("series"))
            return Order(script, noted_hash(path, FOLDER), settings, owner)

        return param

    def first(self, wildcards: Any) -> list[str]:
        """The input function of a sample's or a series' first stage. It stops a run that would lose results.

        A store whose raw data are absent gets an input that does not exist. Snakemake then takes it as given.
        """
        self._folders.add(name := wildcards.get("sample") or wildcards.series)
        self._owner(name)
        kept = name in self.samples and self._raw(name, wildcards.get("scan"))[1]
        return [f"the raw data of {name}"] * kept

    def data(self, _: Sample, wildcards: Any) -> dict[str, str]:
        """For a job's settings: a stand-in for its raw data."""
        return self._raw(wildcards.sample, wildcards.get("scan"))[0]

    def earlier(self, wildcards: Any) -> list[str]:
        """An input function: the result that the sample starts from, if this run may make it again."""
        start = self.samples[wildcards.sample].start_from
        if not (start and start.is_relative_to(results := Path("results").resolve()) and start != results):
            return []
        name = start.relative_to(results).parts[0]
        if wildcards.sample in (name, self.references.get(name)):
            with _stopping():
                raise MrbcdiError(
                    f"{wildcards.sample}: start_from is in results/{name}, which the new fit would replace. "
                    "Give the sample a new name, or start from a copy of that folder."
                )
        is_result = start.name in (name, "reconstruction.zarr")
        return [f"results/{name}/reconstruction.zarr"] * (name in self.listed and is_result)

    def start_from(self, sample: Sample, wildcards: Any) -> list[Any] | None:
        """For a job's settings: the earlier result, with its checksum unless that is an input."""
        if not sample.start_from:
            return None
        with _stopping():
            return [sample.start_from, self.earlier(wildcards) or _checksum(sample.start_from)]

    def _find_owner(self, name: str | None) -> dict[str, str] | None:
        if name is None or (name not in self.series and name not in self.listed):  # the paper's
            return None
        with _stopping():
            return claim(name, self.origin, self.series.get(name) or self.samples[name])

    def _find_raw(self, name: str, label: str | None) -> tuple[dict[str, str], bool]:
        """The tokens of a job's raw data, and whether its store has to be kept."""
        sample, stages = self.samples[name], f"results/{name}/stages"
        settings: BaseModel
        if sample.prepared:
            store, key, settings = f"{stages}/loaded.zarr", "prepared", sample.prepared
            parts = prepared_fingerprints(sample.prepared.path)
        elif sample.measured and label:
            crop = crop_settings(sample, name, label)
            store, key, settings = f"{stages}/crops/{label}.zarr", "raw", crop
            parts = scan_fingerprints(crop.scan, crop.beamline)
        else:
            return {}, False
        state = raw_state(store, parts)
        with _stopping():
            kept = is_kept(store, state, key, settings)
        if kept:
            logger.warning(f"Keeping {store} as it is, since its raw data cannot be read: {state.absent[0]}")
        return state.tokens, kept

    def check_unrecorded_stores(self) -> None:
        """Judge a store by its own provenance where Snakemake has no record of it. Call after the last rule.

        There is no record once results are copied elsewhere, or when a cluster's job outlived its run.
        Snakemake would take such a store as up to date whatever the config says.
        """
        for rule in self.workflow.rules:
            makes_store = any(path.endswith(".zarr") for path in rule.output)
            if makes_store and "job" in rule.params.keys() and self.workflow.is_main_process:  # noqa: SIM118
                rule.set_input(partial(self._force_if_stale, rule))

    def _force_if_stale(self, rule: Any, wildcards: Any) -> list[str]:
        """An input function that adds no input, so that it runs for just the jobs that the targets need."""
        if wildcards.get("sample") in self.new or RerunTrigger.PARAMS not in self.workflow.rerun_triggers:
            return []
        for output in rule.expand_output(dict(wildcards.items()))[0]:
            if stored := stored_provenance(output):
                record = self.workflow.persistence.metadata(output)
                recorded = record and record.endtime >= Path(output, "zarr.json").stat().st_mtime
                if not recorded and stored.get("key") != rule.params.job(wildcards).key:
                    self.workflow.dag.forcefiles.add(output)
        return []


def _validated(raw: dict[str, Any], origin: Path | None) -> Config:
    """A sample may name raw data that are gone, if all that was made from them is here."""
    try:
        return validate(raw, origin)
    except MrbcdiError:
        checked = validate(raw, origin, archived=True)
    made = [
        name for name, sample in checked.samples.items() if all(map(Path.exists, raw_stores(sample, name)))
    ]
    made += [name for name in checked.blocks if record_of(name).exists()]
    unmade = {
        key: {name: raw[key][name] for name in names if name not in made}
        for key, names in (("samples", checked.samples), ("particles", checked.particles))
    } | {
        "series": {name: raw["series"][name] for name in checked.series.keys() & checked.blocks.keys() - made}
    }
    if any(unmade.values()):
        validate(raw | unmade, origin)
    return checked


@cache
def _checksum(start: Path) -> str:
    return checksum(earlier_file(start))


@contextmanager
def _stopping() -> Iterator[None]:
    """With one message. Snakemake would add a traceback."""
    try:
        yield
    except MrbcdiError as error:
        sys.exit(f"Error: {error}")
