"""Whether the raw data behind a store have changed, and what becomes of the store while they are absent."""

from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from ..errors import MrbcdiError
from ..provenance import digest, stored_provenance
from ..readers.fingerprints import Fingerprint
from .locks import FOLDER
from .order import plain


@dataclass
class RawState:
    """`tokens` has a word for each part that is there, which changes only with that part's content."""

    tokens: dict[str, str] = field(default_factory=dict)
    changed: list[str] = field(default_factory=list)  # the parts that differ from those of the store
    absent: list[str] = field(default_factory=list)  # the causes


def contents(parts: dict[str, Fingerprint]) -> dict[str, list[Any]]:
    """For a store's provenance: each part's checksum, and how many of its frames cannot be read."""
    found = {}
    for name, part in parts.items():
        with suppress(MrbcdiError, OSError), ExitStack() as files:  # the job's own reading says it better
            checksum, faults = part.content(files)
            found[name] = [checksum, len(faults)]
    return found


def raw_state(store: str, parts: dict[str, Fingerprint]) -> RawState:
    stored, state = stored_provenance(store), RawState()
    for name, part in parts.items():
        try:
            state.tokens[name] = token = _token(store, stored, name, part)
        except (MrbcdiError, OSError) as error:
            state.absent.append(_cause(error))
        else:
            state.changed += [name] * (_stored_token(stored, name) not in (None, token))
    return state


def is_kept(store: str, state: RawState, key: str, settings: BaseModel) -> bool:
    """Whether a store stands in for absent raw data. Making it again would only delete it.

    Raises if it does not fit the `settings`, which it holds under `key`, or the parts that are still there.
    """
    if not (state.absent and (stored := stored_provenance(store))):
        return False
    try:
        before = type(settings).model_validate(stored["settings"][key], context={"unwritten": True})
    except (KeyError, ValidationError):
        changed = ["its settings"]
    else:
        changed = state.changed + _differing(plain(before, _name), plain(settings, _name))
    if changed:
        raise MrbcdiError(
            f"{state.absent[0].rstrip('.')}. These data are needed, since {store} was made before a change "
            f"to {', '.join(changed)}. The results are left as they are."
        )
    return True


def _token(store: str, stored: dict[str, Any] | None, name: str, part: Fingerprint) -> str:
    """Frames are read only if there is a store, and once for each change of their files' sizes or dates."""
    with ExitStack() as files:
        token, before = digest(part.stamp(files))[:16], _stored_token(stored, name)
        note = FOLDER / "raw" / digest([store, name, token])[:32]  # has an earlier token of the same content
        token = note.read_text() if note.exists() else token
        if not stored or token == before:
            return token
        checksum, faults = part.content(files)
    old_checksum, old_faults = stored.get("contents", {}).get(name, [None, 0])
    if len(faults) > old_faults:
        raise MrbcdiError(faults[0])
    if not before or checksum != old_checksum:
        return token
    with suppress(OSError):
        note.parent.mkdir(parents=True, exist_ok=True)
        note.write_text(before)
    return before


def _cause(error: BaseException) -> str:
    root = error.__cause__ or error
    if isinstance(root, FileNotFoundError):  # HDF5's has no filename, but our message starts with it
        return f"{root.filename or str(error).partition(': ')[0]} does not exist"
    return str(error)


def _stored_token(stored: dict[str, Any] | None, name: str) -> str | None:
    return (stored or {}).get("settings", {}).get("data", {}).get(name)


def _name(path: Path) -> str:
    return path.name


def _differing(one: Any, other: Any, key: str = "") -> list[str]:
    if isinstance(one, dict) and isinstance(other, dict):
        names = one | other
        return [each for n in names for each in _differing(one.get(n), other.get(n), f"{key}.{n}".strip("."))]
    return [key] * (one != other)
