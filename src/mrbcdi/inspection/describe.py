"""From a path to the draft of whichever kind of data it is."""

from contextlib import suppress
from pathlib import Path

from ..errors import MrbcdiError
from ..readers.source import READERS
from .cohere import cohere_draft
from .draft import Draft
from .listing import beamline_draft, logbooks
from .prepared import bare_stacks, prepared_draft, prepared_files


def describe(path: Path) -> str:
    """The text that `mrbcdi inspect` prints."""
    path = path.absolute()
    if not path.exists():
        raise MrbcdiError(f"{path}: does not exist")
    if (path / "conf" / "config").is_file():
        return cohere_draft(path).text(path)
    if files := prepared_files(path):
        return prepared_draft(files).text(path)
    draft = _listing(path)
    if path.is_dir() and not (draft and draft.scans) and (logs := logbooks(path)):
        if len(logs) > 1:
            names = ", ".join(str(log.relative_to(path)) for log in logs[:20])
            raise MrbcdiError(f"{path}: holds several SPEC or BLISS files. Give one of them: {names}")
        return describe(logs[0])
    if not (draft and draft.scans):
        with suppress(MrbcdiError):
            draft = prepared_draft(files) if (files := bare_stacks(path)) else draft
    if not draft:
        raise MrbcdiError(
            f"{path}: holds no SPEC, fio, NeXus, image or prepared files, and is no cohere experiment"
        )
    return draft.text(path)


def _listing(path: Path) -> Draft | None:
    reader = next((reader for reader in READERS.values() if reader.recognises(path)), None)
    return beamline_draft(path, reader) if reader else None
