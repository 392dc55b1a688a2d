"""Small raw scans for the tests, and the shared measured files."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from mrbcdi.config.measured import Measured
from mrbcdi.prepare.crop import crop_scan

DATA = Path(__file__).parents[2] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason=f"the measured files are not in {DATA}")

SHAPE, CENTRE = (24, 48, 56), (11.3, 25.6, 22.2)
SPEC_START = "#F au.spec\n#E 1\n#C user\n\n#O0 Delta  Theta  Chi  Phi\n#O1 Gamma  slit top  camdist  Energy\n"
SPEC_START += "#o0 del th chi phi\n#o1 gam st cam en\n\n"


def pattern(shape=SHAPE, centre=CENTRE, height=1e4, fringe=(4, 5, 5)):
    """The diffraction of a ball."""
    a, b, c = ((np.arange(n) - x) / f for n, x, f in zip(shape, centre, fringe, strict=True))
    x = np.pi * np.sqrt(a[:, None, None] ** 2 + b[:, None] ** 2 + c**2 + 1e-6)
    return height * (3 * (np.sin(x) - x * np.cos(x)) / x**3) ** 2


def noisy(expected, seed=0):
    return np.random.default_rng(seed).poisson(expected).astype(np.int32)


def spec_scan(number, points=SHAPE[0], monitor=None, region="100 56 80 48", planned=None):
    monitor = np.full(points, 1000) if monitor is None else monitor
    planned = planned or points
    lines = [
        f"#S {number}  ascan  th 10 {10 + 0.01 * (planned - 1):.2f}  {planned - 1} 0.5",
        "#G4 0 0 0 1.54",
        "#P0 32 10.1 90 -5",
        "#P1 12 0.5 500 9",
        "#UIMDET 34idcTIM2:",
        f"#UIMR5  {region} 1",
        "#L Theta  pm detector  Seconds  Monitor",
        *(f"{10 + 0.01 * i:.2f} 3 0.5 {monitor[i]:g}" for i in range(points)),
    ]
    return "\n".join(lines) + "\n\n"


def write_scan(folder, counts, number=5, **options):
    """Append a scan to the folder's SPEC file, write its TIFFs, and give the `measured` section."""
    frames = folder / "frames" / f"au_S{number:04d}"
    frames.mkdir(parents=True)
    for index, frame in enumerate(counts):
        tifffile.imwrite(frames / f"au_S{number:04d}_{index:05d}.tif", frame, metadata=None)
    spec = folder / "au.spec"
    before = spec.read_text() if spec.exists() else SPEC_START
    spec.write_text(before + spec_scan(number, **{"points": len(counts)} | options))
    return {
        "beamline": "aps-34idc",
        "spec": str(spec),
        "frames": str(folder / "frames"),
        "direct_beam": [104, 128],
        "scans": [{"number": number, "hkl": [1, 1, 1]}],
    }


def typed(stack):
    """The `measured` section for a plain stack, with the geometry of `write_scan`."""
    angles = {"th": {"start": 10, "step": 0.01}, "chi": 90, "phi": -5, "del": 32, "gam": 12}
    setup = {"energy": 9000, "distance_mm": 500, "direct_beam": [104, 128], "origin": [80, 100]}
    scan = {"stack": str(stack), "hkl": [1, 1, 1], "angles": angles}
    return {"beamline": "aps-34idc", "detector": "34idcTIM2", **setup, "scans": [scan]}


def first_scan(section, **keys):
    """The first scan's settings, with these keys added, and the beamline."""
    measured = Measured(**section | {"scans": [section["scans"][0] | keys]})
    return measured.completed(measured.scans[0]), measured.beamline


def cropped(section, **keys):
    return crop_scan(*first_scan(section, **keys))


def cropped_array(folder, counts, **keys):
    np.save(folder / "counts.npy", counts)
    return cropped(typed(folder / "counts.npy"), **keys)


def place(crop):
    """The peak's frame, row and column."""
    return np.array([crop.details[f"peak_{axis}"] for axis in ("frame", "row", "column")])


def assert_same(one, other):
    for name in ("counts", "gain", "mask", "peak", "steps"):
        np.testing.assert_allclose(getattr(one.scan, name), getattr(other.scan, name), rtol=1e-6, atol=1e-9)
