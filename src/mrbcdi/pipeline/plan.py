"""What the rules ask of the config: each job's settings and resources."""

import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from ..config.load import read_config, validate
from ..config.sample import Sample
from ..errors import MrbcdiError
from .code import code_hash
from .resources import megavoxels


class Plan:
    """The validated config, as the rules see it. `folder` holds the Snakefile."""

    def __init__(self, workflow: Any, config: dict[str, Any], folder: Path) -> None:
        self.folder = folder.resolve()
        files = [Path(file) for file in workflow.configfiles]
        try:
            default = read_config(self.folder.parent / "config" / "config.yaml")
            self.samples = validate(default | config, files[-1] if files else None).samples
        except MrbcdiError as error:
            sys.exit(f"Error: {error}")

    def samples_with(self, *sources: str) -> str:
        """A wildcard constraint for the samples that have one of these sections."""
        names = [name for name, sample in self.samples.items() if any(getattr(sample, s) for s in sources)]
        return "|".join(map(re.escape, names)) or "(?!)"

    def job(
        self, script: str, *keys: str, **derived: Callable[[Sample, Any], Any]
    ) -> Callable[[Any], dict[str, Any]]:
        """A rule's one param. The job reruns when it changes, and its script sees no other settings.

        It holds a hash of the script's code, the sample's `keys`, and what each function in `derived`
        makes of the sample and the wildcards.
        """

        def param(wildcards: Any) -> dict[str, Any]:
            sample = self.samples[wildcards.sample]
            settings = {key: getattr(sample, key) for key in keys}
            settings |= {key: function(sample, wildcards) for key, function in derived.items()}
            code = code_hash(self.folder / "scripts" / f"{script}.py")
            return {"stage": script, "code": code, "settings": to_jsonable_python(settings)}

        return param

    def memory(self, base: float, per_megavoxel: float = 0) -> Callable[[Any, int], int]:
        """A resource that grows with the voxels of all the sample's scans, and with each retry."""
        return lambda wildcards, attempt: round(
            attempt * (base + per_megavoxel * megavoxels(self.samples[wildcards.sample]))
        )

    minutes = memory

    def gpus(self, wildcards: Any) -> int:
        """The GPUs that an optimising job asks for."""
        return int(self.samples[wildcards.sample].device.startswith("cuda"))
