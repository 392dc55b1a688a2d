"""The `mrbcdi` command."""

import argparse
import gc
import os
import sys
from contextlib import nullcontext
from importlib import metadata
from pathlib import Path

from .errors import MrbcdiError
from .pipeline.warm import forked_jobs

RUN_USAGE = "mrbcdi run [CONFIG] [TARGET ...] [snakemake options]"
RUN_HELP = """\
Reconstruct the samples of CONFIG, or without it a built-in simulated crystal, into results/<sample>/.
Only what has changed is made again, and an interrupted run carries on.

targets:
  look            look.html for each sample: its frames, crop and masks, with no fit
  reconstruct     reconstruction.zarr for each sample
  all             that, the reports, and results/index.html (the default)
  paper           the figures and numbers of the paper, in results/paper/

common options (snakemake --help lists the rest):
  --cores N       use N cores (default: all)
  --dry-run       show what would run, and why
  --verbose       show each job's messages, also when there are many samples
  --profile NAME  laptop, workstation, slurm or a folder of your own
"""


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="mrbcdi", description="Multi-reflection Bragg coherent diffraction imaging."
    )
    parser.add_argument("--version", action="version", version=f"mrbcdi {metadata.version('mrbcdi')}")
    commands = parser.add_subparsers(dest="command", required=True, prog="mrbcdi")
    commands.add_parser(
        "run",
        help="run the workflow",
        usage=RUN_USAGE,
        description=RUN_HELP,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    inspect = commands.add_parser(
        "inspect", help="list the scans of a file, and print a config to start from"
    )
    inspect.add_argument(
        "file", type=Path, help="a beamline's file or its folder, or the prepared data of another program"
    )
    example = commands.add_parser("example", help="write a simulated beamtime's raw files, to practise on")
    example.add_argument("folder", type=Path, help="a new or empty folder")
    plan = commands.add_parser("plan", help="rank the reflections to measure next, with their motor angles")
    plan.add_argument("config", type=Path, help="with the scans taken so far")
    plan.add_argument("--sample", help="which one, if the config has several")
    plan.add_argument(
        "--limit",
        nargs=3,
        action="append",
        default=[],
        metavar=("MOTOR", "LOW", "HIGH"),
        help="a motor's range in degrees; may be repeated",
    )

    check = commands.add_parser("check", help="test this installation and its GPU, and print their speed")
    check.add_argument("--device", default="auto", help="auto (the default), cpu, cuda or cuda:N")

    words = sys.argv[1:]
    try:
        if sys.platform == "win32" and words[:1] in (["run"], ["check"]):
            raise MrbcdiError("The workflow needs Linux or macOS. On Windows, install mrbcdi in WSL 2.")
        if words[:1] == ["run"] and not {"-h", "--help"} & set(words):
            sys.exit(0 if _run(words[1:]) else 1)
        options = parser.parse_args(words)
        print(
            {"inspect": _inspect, "example": _example, "plan": _plan, "check": _check}[options.command](
                options
            )
        )
    except (MrbcdiError, OSError) as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


def _inspect(options: argparse.Namespace) -> str:
    from .inspection.describe import describe

    return describe(options.file)


def _plan(options: argparse.Namespace) -> str:
    from .api import propose_scans

    try:
        limits = {motor: (float(low), float(high)) for motor, low, high in options.limit}
    except ValueError as error:
        raise MrbcdiError(f"--limit takes a motor and two angles: {error}") from None
    return str(propose_scans(options.config, options.sample, limits))


def _check(options: argparse.Namespace) -> str:
    from .installation import check

    return check(options.device, print)


def _example(options: argparse.Namespace) -> str:
    import yaml

    from .config.simulated import Simulated
    from .simulate.raw import write_raw

    folder = options.folder
    if folder.exists() and any(folder.iterdir()):
        raise MrbcdiError(f"{folder}: is not empty, so it is left as it is. Give a new folder.")
    sample = write_raw(folder, Simulated(reflections=3, window=(64, 96, 96)))
    return yaml.safe_dump({"samples": {"crystal": sample}}, default_flow_style=None, sort_keys=False)


def _run(arguments: list[str]) -> bool:
    jobs_here = not {"-n", "--dry-run", "--profile", "--executor"} & set(arguments)
    gc.set_threshold(200_000)  # planning makes millions of objects, and keeps most of them
    forking = sys.platform == "linux" and not os.environ.get("MRBCDI_NO_FORK_SERVER")
    with forked_jobs(jobs_here, draws="reconstruct" not in arguments) if forking else nullcontext():
        from .pipeline.launch import launch

        succeeded = launch(arguments)
    gc.freeze()  # collecting all that Snakemake has loaded would hold up the exit
    return succeeded
