"""From a path to the draft of whichever kind of data it is."""

from contextlib import suppress
from pathlib import Path

from ..errors import MrbcdiError
from ..readers.source import READERS
from .cohere import cohere_draft
from .listing import beamline_draft
from .prepared import bare_stacks, prepared_draft, prepared_files


def describe(path: Path) -> str:
    """The text that `mrbcdi inspect` prints."""
    path = path.absolute()
    if not path.exists():
        raise MrbcdiError(f"{path}: does not exist")
    if (path / "conf" / "config").is_file():
        return cohere_draft(path).text()
    if files := prepared_files(path):
        return prepared_draft(files).text()
    reader = next((reader for reader in READERS.values() if reader.recognises(path)), None)
    draft = beamline_draft(path, reader) if reader else None
    if not (draft and draft.scans):
        with suppress(MrbcdiError):
            draft = prepared_draft(files) if (files := bare_stacks(path)) else draft
    if not draft:
        raise MrbcdiError(
            f"{path}: holds no fio, NeXus, image or prepared files, and is no cohere experiment"
        )
    return draft.text()
