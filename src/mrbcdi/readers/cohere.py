"""The configs of a cohere experiment, of any version, under the names of version 5."""

import ast
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..config.load import SIZE_LIMIT, read_text
from ..errors import MrbcdiError

RENAMED = {
    "darkfile": "darkfield_filename",
    "whitefile": "whitefield_filename",
    "min_files": "min_frames",
    "arm": "detdist",
    "dth": "scan_step",
    "scanmot_del": "scan_step",
}
E4M_MODULE = (1030, 515)  # columns and rows
E4M_PITCH = (1040, 550)

Rectangle = tuple[int, int, int, int]
"""First row, first column, rows, columns. cohere gives the column first."""


@dataclass(frozen=True)
class Configs:
    folder: Path
    values: dict[str, Any]  # keys moved from file to file between versions, so they are pooled
    peaks: dict[str, Any]  # config_mp, if the experiment has several

    def integers(self, key: str, fewest: int = 0) -> list[int]:
        """An empty list if the key is not there."""
        given = self.values.get(key)
        given = [given] if isinstance(given, int) else given or []
        whole = isinstance(given, list | tuple) and all(isinstance(each, int) for each in given)
        if not whole or 0 < len(given) < fewest:
            raise MrbcdiError(f"{self.folder / 'conf'}: {key} must list {fewest or 'only'} whole numbers")
        return list(given)

    @property
    def region(self) -> Rectangle | None:
        """`det_roi`: the part of the chip that was saved."""
        roi = self.integers("det_roi", 4)
        return (roi[2], roi[0], roi[3], roi[1]) if roi else None

    @property
    def crop(self) -> Rectangle | None:
        """The part of the saved frames that cohere uses: its `roi`, within one module of P10's Eiger."""
        corner, size = [0, 0], None
        if module := sum(self.integers("detector_module")[:1]):
            corner = [n * pitch for n, pitch in zip(divmod(module - 1, 4), E4M_PITCH, strict=True)]
            size = E4M_MODULE
        if roi := self.integers("roi", 4):
            match self.values.get("roi_format"):
                case "center_point_dist":
                    first, size = (
                        (max(roi[0] - roi[2] // 2, 0), max(roi[1] - roi[3] // 2, 0)),
                        (roi[2], roi[3]),
                    )
                case "start_point_end_point":
                    first, size = (roi[0], roi[1]), (roi[2] - roi[0], roi[3] - roi[1])
                case _:
                    first, size = (roi[0], roi[2]), (roi[1], roi[3])
            corner = [corner[0] + first[0], corner[1] + first[1]]
        return (corner[1], corner[0], size[1], size[0]) if size else None


def read_configs(folder: Path) -> Configs:
    """The earliest versions knew only 34-ID-C. Before version 5, its `roi` was what is now `det_roi`."""
    values: dict[str, Any] = {}
    for name in ("config_disp", "config_prep", "config_instr", "config"):
        values |= {RENAMED.get(key, key): value for key, value in read_conf(folder / "conf" / name).items()}
    values.setdefault("beamline", values.get("diffractometer", "aps_34idc"))
    is_old = values.get("converter_ver", 0) in range(5) and "roi_format" not in values
    if is_old and "34id" in str(values["beamline"]) and "roi" in values:
        values["det_roi"] = values.pop("roi")
    if "user_roi" in values:
        values["roi"] = values["user_roi"]
    return Configs(
        folder, values, read_conf(folder / "conf" / "config_mp") if values.get("multipeak") else {}
    )


def read_conf(path: Path) -> dict[str, Any]:
    """Lines of `name = Python literal`. A file that is not there has none."""
    if not path.is_file():
        return {}
    if path.stat().st_size > SIZE_LIMIT:
        raise MrbcdiError(f"{path}: too large for a config (over {SIZE_LIMIT >> 20} MB)")
    values = {}
    for number, line in enumerate(map(str.strip, read_text(path, "replace").splitlines()), 1):
        name, equals, text = map(str.strip, line.partition("="))
        if equals and line[0] not in "/#":
            try:
                values[name] = ast.literal_eval(text.replace("\\", "/"))
            except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                raise MrbcdiError(f"{path}, line {number}: the value of {name[:40]} cannot be read") from None
    return values
