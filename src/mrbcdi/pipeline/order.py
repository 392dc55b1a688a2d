"""What the planner hands to a job."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from ..provenance import digest


class Order(dict[str, Any]):
    """A rule's one param. The job reruns when its items change, which its attributes leave alone.

    Files count by their fingerprints and not by where they lie, so only the attribute `settings` has paths.
    """

    def __init__(self, stage: str, code: str, settings: dict[str, Any], owner: dict[str, str] | None) -> None:
        super().__init__(stage=stage, code=code, settings=plain(settings, lambda _: "a file"))
        self.settings, self.owner = plain(settings, str), owner

    @property
    def key(self) -> str:
        return digest(self)[:16]


def plain(value: Any, path_as: Callable[[Path], str]) -> Any:
    """As JSON would hold it."""
    if isinstance(value, BaseModel):
        value = value.model_dump()
    if isinstance(value, dict):
        return {key: plain(item, path_as) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, path_as) for item in value]
    return path_as(value) if isinstance(value, Path) else to_jsonable_python(value)
