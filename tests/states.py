"""A simulated beamtime in which one crystal is scanned again and again."""

import re
import tempfile
from pathlib import Path

import numpy as np
import tifffile

from mrbcdi.config.simulated import Simulated
from mrbcdi.simulate.raw import write_raw

SMALL = {"size_nm": 150, "reflections": 1, "window": (24, 24, 24), "oversampling": 2.6, "phase_turns": 0.3}
BRIGHTER = 100  # the simulation, whose photons are then thinned so that each state has noise of its own


def write_state(folder, number, temperature, peak_counts=1e4, **keys):
    """Append a state's scans to the folder's SPEC file, from this number on. Gives the sample's keys."""
    rng, spec = np.random.default_rng(number), folder / "simulated.spec"
    with tempfile.TemporaryDirectory() as scratch:
        settings = Simulated(**SMALL | keys, peak_counts=BRIGHTER * peak_counts)
        sample = write_raw(Path(scratch), settings, motor_error_deg=0)
        for offset, scan in enumerate(sorted(Path(scratch, "frames").iterdir())):
            (frames := folder / "frames" / f"simulated_S{number + offset:04d}").mkdir(parents=True)
            for index, file in enumerate(sorted(scan.iterdir())):
                counts = rng.binomial(tifffile.imread(file), 1 / BRIGHTER).astype(np.int32)
                tifffile.imwrite(frames / f"{frames.name}_{index:05d}.tif", counts)
        head, _, scans = Path(scratch, spec.name).read_text().partition("#S ")
        if not spec.exists():
            spec.write_text(head.replace("#o0", "#O1 Temp  Piezo_X\n#o0"))
            for name in ("dark.tif", "whitefield.tif"):
                (folder / name).write_bytes(Path(scratch, name).read_bytes())
    scans = re.sub(r"#S (\d+)", lambda match: f"#S {number + int(match[1]) - 1}", "#S " + scans)
    with spec.open("a") as file:
        file.write(scans.replace("#UIMDET", f"#P1 {temperature} {100 * settings.seed}\n#UIMDET") + "\n")
    paths = {
        key: str(folder / Path(sample["measured"][key]).name)
        for key in ("spec", "frames", "dark", "whitefield")
    }
    measured = {key: value for key, value in sample["measured"].items() if key != "scans"} | paths
    return {"lattice": list(sample["lattice"]), "measured": measured}
