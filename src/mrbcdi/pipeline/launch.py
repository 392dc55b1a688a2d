"""`mrbcdi run`: Snakemake on the workflow that came with this package."""

from pathlib import Path


def launch(arguments: list[str]) -> None:
    from snakemake.cli import main

    snakefile = Path(__file__).parents[3] / "workflow" / "Snakefile"
    if arguments and arguments[0].endswith((".yaml", ".yml", ".json")):
        arguments = [*arguments[1:], "--configfile", arguments[0]]
    main([*arguments, "--snakefile", str(snakefile)])
