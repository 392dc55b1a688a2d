"""What other programs' prepared files say by their names: where the mask is, and what is not counts."""

import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ..errors import MrbcdiError
from .links import member, open_hdf5

MASKS = {
    r"(S\d+)_pynx_input_data\.npz": r"\1_pynx_input_mask.npz",
    r"(S\d+)_pynx(_.*\.npz)": r"\1_maskpynx\2",
}
MASKS[r"(S\d+)_preprocessed_data\.cxi"] = r"\1_pynx_input_mask.npz"
REGRIDDED = "was regridded by {}, so it no longer holds the detector's counts. Prepare it again {}."


def mask_beside(path: Path) -> Path | None:
    """The file of cdiutils or bcdi that marks the voxels which they set to zero."""
    names = (match.expand(mask) for data, mask in MASKS.items() if (match := re.fullmatch(data, path.name)))
    return next((path.with_name(name) for name in names if path.with_name(name).is_file()), None)


def refuse_altered(path: Path, dataset: str | None = None) -> None:
    """Raise for data that were regridded or rooted."""
    if re.search(r"_ortho_(lin|xrutils)", path.name):
        raise MrbcdiError(f"{path}: " + REGRIDDED.format("bcdi", "in the detector's frame"))
    if (path.parent.name, path.name) == ("phasing_data", "data.tif"):
        raise MrbcdiError(
            f"{path}: holds cohere's square roots, not counts. Give preprocessed_data/prep_data.tif."
        )
    cxi = path.with_name(path.name.replace("pynx_input_data.npz", "preprocessed_data.cxi"))
    if cxi.suffix.lower() == ".cxi" and cxi.is_file():
        with ExitStack() as files:
            file = open_hdf5(files, cxi)
            flag = member(files, file, "entry_1/parameters_1/orthogonalise_before_phasing")
            if flag is not None and ("image_2" in (dataset or "") or _is_set(flag[()])):
                advice = "without orthogonalise_before_phasing, or use image_1"
                raise MrbcdiError(f"{path}: " + REGRIDDED.format("cdiutils", advice))


def _is_set(value: object) -> bool:
    """cdiutils stores None as NaN."""
    return bool(np.all(value == 1)) or value == b"True"
