"""What all sections of the config share."""

import difflib
import os
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from .typed import indices


class Section(BaseModel):
    """A part of the config. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


def merged(base: Any, changes: Any) -> Any:
    """Dictionaries merge key by key, and anything else is replaced."""
    if isinstance(base, dict) and isinstance(changes, dict):
        return base | {key: merged(base.get(key), value) for key, value in changes.items()}
    return changes


def _locate(path: Path, info: ValidationInfo) -> Path:
    if (info.context or {}).get("unwritten"):  # an earlier job will write it
        return path
    folder = (info.context or {}).get("folder", Path.cwd())
    try:
        as_on_windows = Path(str(path).replace("\\", "/"))
        options = [(folder / each.expanduser()).resolve() for each in (path, as_on_windows)]
        located = options[0] if os.path.lexists(options[0]) else options[1]
        if not (info.context or {}).get("archived") or info.field_name in ("cif", "start_from"):
            located.stat()
    except FileNotFoundError:
        if PureWindowsPath(path).drive:
            raise ValueError(
                f"{path} is on a Windows drive that is not here. Give the path from the config's folder"
            ) from None
        raise ValueError(f"{located} does not exist{_similar(located)}") from None
    except (OSError, RuntimeError) as error:
        raise ValueError(f"cannot reach {path}: {getattr(error, 'strerror', error)}") from None
    return located


def _similar(missing: Path) -> str:
    """A hint, where the first missing part is much like a name that is there."""
    part = next(each for each in [missing, *missing.parents] if each.parent.exists())
    names = {each.name.casefold(): each.name for each in part.parent.glob("*")}
    close = difflib.get_close_matches(part.name.casefold(), list(names)[:2000], 1, 0.9)
    return f". Did you mean {names[close[0]]} for {part.name}?" if close else ""


def _as_text(path: object) -> object:
    if path == "":
        raise ValueError("the path is empty")
    return str(path) if type(path) in (int, float) else path


def _three_indices(hkl: object) -> object:
    hkl = indices(hkl)
    if isinstance(hkl, list | tuple) and len(hkl) == 4 and all(isinstance(i, int) for i in hkl):
        if sum(hkl[:3]):
            raise ValueError(f"in the Miller-Bravais indices {list(hkl)}, h + k + i must be 0")
        return (hkl[0], hkl[1], hkl[3])
    return hkl


def _not_zero(hkl: tuple[int, int, int]) -> tuple[int, int, int]:
    if not any(hkl):
        raise ValueError("0 0 0 is no Bragg reflection")
    return hkl


InputPath = Annotated[Path, BeforeValidator(_as_text), AfterValidator(_locate)]
"""A file or folder that exists, relative to the config file."""

Hkl = Annotated[tuple[int, int, int], BeforeValidator(_three_indices), AfterValidator(_not_zero)]
"""Three Miller or four Miller-Bravais indices."""

Vector = tuple[float, float, float]

SampleName = Annotated[str, Field(pattern=r"^\w[\w.+-]*$", max_length=100)]
