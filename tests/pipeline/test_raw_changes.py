"""Which changes to raw files count as changes, and which as their absence."""

import json
import os
import shutil
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pytest
import tifffile
from beamtime import first_scan, noisy, pattern, spec_scan, typed, write_scan

from mrbcdi.pipeline.raw import contents, raw_state
from mrbcdi.readers.fingerprints import prepared_fingerprints, scan_fingerprints

COUNTS = noisy(pattern((8, 12, 14), (4, 6, 7)))
FRAMES, MASK = "1.1/measurement/mpx1x4", "1.1/instrument/mpx1x4/pixel_mask"


@pytest.fixture
def cropped(tmp_path, monkeypatch):
    """Notes the raw data as a crop's provenance would, and gives a function that says what changed since."""
    monkeypatch.chdir(tmp_path)

    def note(parts):
        state = raw_state("none.zarr", parts)
        assert not state.absent
        provenance = {"settings": {"data": state.tokens}, "contents": contents(parts)}
        Path("crop.zarr").mkdir(exist_ok=True)
        Path("crop.zarr/zarr.json").write_text(json.dumps({"attributes": {"provenance": provenance}}))

        def since():
            now = raw_state("crop.zarr", parts)
            return "absent" if now.absent else [name.split()[0] for name in now.changed]

        return since

    return note


def of(section):
    return scan_fingerprints(*first_scan(section))


@pytest.fixture
def spec(tmp_path):
    section = write_scan(tmp_path, COUNTS)
    tifffile.imwrite(tmp_path / "dark.tif", 0 * COUNTS[0])
    return section | {"dark": tmp_path / "dark.tif"}


def frame(index):
    return Path(f"frames/au_S0005/au_S0005_{index:05d}.tif")


def edit(old, new):
    Path("au.spec").write_text(Path("au.spec").read_text().replace(old, new))


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda: edit("#S 5", spec_scan(4) + "#S 5"), []),
        (lambda: write_scan(Path(), COUNTS[:2], number=7), []),
        (lambda: frame(0).with_name("notes.txt").touch(), []),
        (lambda: [os.utime(path, (1, 1)) for path in (frame(3), "dark.tif")], []),
        (lambda: tifffile.imwrite(frame(3), COUNTS[4]), ["frames"]),
        (lambda: tifffile.imwrite("dark.tif", COUNTS[4]), ["dark"]),
        (lambda: edit("10.04 3", "10.041 3"), ["header"]),
        (lambda: frame(6).unlink(), "absent"),
        (lambda: frame(6).write_bytes(b""), "absent"),
        (lambda: shutil.rmtree(frame(0).parent), "absent"),
        (lambda: Path("dark.tif").unlink(), "absent"),
        (lambda: Path("au.spec").unlink(), "absent"),
    ],
)
def test_only_the_content_of_a_scans_own_files_counts(cropped, spec, change, expected):
    since = cropped(of(spec))
    change()
    assert since() == since() == expected


def test_frames_with_new_dates_are_read_once(cropped, spec, monkeypatch):
    since = cropped(of(spec))
    os.utime(frame(3), (1, 1))
    assert since() == []
    monkeypatch.setattr("mrbcdi.readers.fingerprints._content", None)
    assert since() == []


def bliss(folder, layout):
    """A scan whose last two frames are yet to be written. Gives the section, and where its frames lie."""
    file, name = {"own": ("a.h5", FRAMES), "compressed": ("a.h5", FRAMES)}.get(layout, ("b.h5", "data"))
    with h5py.File(folder / file, "a") as holder:
        options = {"chunks": (1, 12, 14), **hdf5plugin.Bitshuffle()} if layout == "compressed" else {}
        holder.create_dataset(name, COUNTS.shape, COUNTS.dtype, **options)[:-2] = COUNTS[:-2]
    with h5py.File(folder / "a.h5", "a") as master:
        master["1.1/measurement/eta"], master[MASK] = 10 + 0.01 * np.arange(8), 0 * COUNTS[0]
        if layout == "linked":
            master[FRAMES] = h5py.ExternalLink(file, name)
        elif layout.startswith("virtual"):
            master["link"] = h5py.ExternalLink(file, name)
            source = (file, name) if layout == "virtual" else (".", "link")
            virtual = h5py.VirtualLayout(COUNTS.shape, COUNTS.dtype)
            virtual[:] = h5py.VirtualSource(*source, COUNTS.shape)
            master.create_virtual_dataset(FRAMES, virtual)
    section = {"beamline": "esrf-id01", "bliss": folder / "a.h5", "scans": [{"number": 1}]}
    return section, folder / file, name


@pytest.mark.parametrize("layout", ["own", "compressed", "linked", "virtual", "virtual of a link"])
def test_an_hdf5_scan_follows_its_frames_and_its_mask_but_not_other_scans(cropped, tmp_path, layout):
    section, file, name = bliss(tmp_path, layout)
    since = cropped(of(section))
    for path in {file, section["bliss"]}:
        with h5py.File(path, "a") as grown:
            grown["2.1/measurement/mpx1x4"] = COUNTS
    assert since() == []
    for path, dataset, index in [(file, name, -1), (section["bliss"], MASK, (3, 4))]:
        since = cropped(of(section))
        with h5py.File(path, "a") as edited:
            edited[dataset][index] = 1
        assert since() == ["frames"]
    file.unlink()
    assert since() == "absent"


def test_a_stack_follows_a_mask_behind_a_link_but_not_the_files_other_datasets(cropped, tmp_path):
    with h5py.File("mask.h5", "w") as masks, h5py.File("stack.h5", "w") as file:
        masks["mask"], file["data"], file["mask"] = (
            0 * COUNTS[0],
            COUNTS,
            h5py.ExternalLink("mask.h5", "mask"),
        )
    since = cropped(of(typed(tmp_path / "stack.h5") | {"dataset": "data"}))
    with h5py.File("stack.h5", "a") as file:
        file["later"] = COUNTS
    assert since() == []
    with h5py.File("mask.h5", "a") as masks:
        masks["mask"][0, 0] = 1
    assert since() == ["frames"]


def test_a_prepared_file_follows_counts_behind_a_link(cropped, tmp_path):
    with h5py.File("counts.h5", "w") as counts, h5py.File("scans.h5", "w") as file:
        counts["data"], file["scans/dataset_1/signal/bright"] = COUNTS, h5py.ExternalLink("counts.h5", "data")
    since = cropped(prepared_fingerprints(tmp_path / "scans.h5"))
    with h5py.File("counts.h5", "a") as counts:
        counts["data"][-1] += 1
    assert since() == ["scans"]
    Path("counts.h5").unlink()
    assert since() == "absent"
