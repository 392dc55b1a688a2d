"""The `mrbcdi` command."""

import argparse
import sys
from importlib import metadata
from pathlib import Path

from .errors import MrbcdiError


def main() -> None:
    parser = argparse.ArgumentParser(prog="mrbcdi")
    parser.add_argument("--version", action="version", version=f"mrbcdi {metadata.version('mrbcdi')}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("run", help="run the workflow")
    inspect = commands.add_parser("inspect", help="list the scans in a SPEC or BLISS file")
    inspect.add_argument("file", type=Path)
    try:
        if sys.argv[1:2] == ["run"]:
            from .pipeline.launch import launch

            launch(sys.argv[2:])
        else:
            arguments = parser.parse_args()
            from .measured.inspect import describe

            print(describe(arguments.file))
    except MrbcdiError as error:
        sys.exit(f"Error: {error}")
