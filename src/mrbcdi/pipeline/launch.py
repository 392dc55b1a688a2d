"""`mrbcdi run`: Snakemake on the workflow that came with this package."""

import json
import os
import re
import sys
from argparse import Namespace
from pathlib import Path

from snakemake import cli
from snakemake.exceptions import print_exception
from snakemake.logging import logger
from snakemake.settings.enums import Quietness

from ..config.load import ORIGINAL, read_config
from ..errors import MrbcdiError
from ..provenance import digest
from .progress import Progress

CHATTER = re.compile(r"Select jobs|Execute \d+ jobs|Finished jobid|RuleException:\nCalledProcessError")
"""Snakemake's messages that add nothing to what the jobs say themselves."""


def snakefile() -> Path:
    """The workflow's Snakefile: inside the package once installed, else in the checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "share" / "Snakefile"
    return installed if installed.exists() else package.parents[1] / "Snakefile"


def launch(arguments: list[str]) -> bool:
    """Run the workflow, and say whether it succeeded."""
    try:
        # Snakemake takes one run of targets, so with the config in it no target could follow an option.
        config = [word for word in arguments[:1] if not word.startswith("-") and _is_config(Path(word))]
        rest = _shipped(arguments[len(config) :])
        parser, options = cli.parse_args(["--snakefile", str(snakefile()), *rest])
        options.targets = config + (options.targets or [])
        _take_configs(options)
        _set_defaults(options)
        return bool(cli.args_to_api(options, parser))
    except MrbcdiError:
        raise
    except Exception as error:
        print_exception(error)
        return False


def _shipped(arguments: list[str]) -> list[str]:
    """`--profile NAME` means the profile that comes with the workflow, unless NAME is a folder here."""
    words = [
        w for word in arguments for w in (word.split("=", 1) if word.startswith("--profile=") else [word])
    ]
    for i, word in enumerate(words[1:], 1):
        profile = snakefile().parent / "profiles" / word
        if words[i - 1] == "--profile" and profile.is_dir() and not Path(word, "config.yaml").exists():
            words[i] = str(profile)
    return words


def _take_configs(options: Namespace) -> None:
    """Give Snakemake a plain copy of each config. Jobs that wait in a queue then see no later edits."""
    files = [Path(file) for file in options.configfile or []]
    if options.targets and _is_config(Path(options.targets[0])):
        files.insert(0, Path(options.targets[0]))
        options.targets = options.targets[1:]
    folder = Path(options.directory or ".").absolute() / ".snakemake" / "mrbcdi"
    options.configfile = [_copy(file, folder) for file in files]


def _is_config(target: Path) -> bool:
    if target.suffix.lower() in (".yaml", ".yml"):
        return True
    return "results" not in target.parts and (target.is_file() or target.suffix == ".json")


def _copy(file: Path, folder: Path) -> Path:
    content = read_config(file) | {ORIGINAL: str(file.absolute())}
    copy = folder / f"config-{digest(list(content.items()))[:16]}.json"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        partial = copy.with_suffix(f".{os.getpid()}")
        partial.write_text(json.dumps(content))
        return partial.replace(copy)
    except OSError as error:
        raise MrbcdiError(f"cannot write to {folder}: {error.strerror}") from error


def _set_defaults(options: Namespace) -> None:
    if options.executor in (None, "local"):
        options.max_jobs_per_timespan = None  # its timer would hold up the exit by a second
        if options.cores is None and options.jobs is None:
            options.cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    if options.quiet is None and not options.verbose and not options.dryrun:
        options.quiet = {Quietness.RULES, Quietness.HOST}
        logger.addFilter(Progress())
        logger.addFilter(lambda record: not CHATTER.match(str(record.msg)))
