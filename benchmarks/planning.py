"""Whether `mrbcdi plan` ranks truly: simulate some proposed scans, fit with each, and compare the errors.

python benchmarks/planning.py [SEED]
"""

import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xrayutilities as xu

import mrbcdi
from mrbcdi.analysis.proposals import Proposal
from mrbcdi.config.simulated import Simulated
from mrbcdi.data import Scan
from mrbcdi.lattice import g_sample
from mrbcdi.simulate.crystal import Crystal, make_crystal
from mrbcdi.simulate.diffraction import intensity
from mrbcdi.simulate.raw import write_raw
from mrbcdi.validate import compare_result

PIXELS, PIXEL_MM, PEAK_COUNTS = 56, 0.055, 3e3
TAKEN = [(1, 1, 1), (1, 1, -1), (2, 2, 0), (2, 0, 0)]  # all but the last lie in one plane


def steps_of(proposal: Proposal) -> tuple[np.ndarray, np.ndarray]:
    """By xrayutilities, at 34-ID-C: q at the direct beam, and the steps of a frame, a row and a column."""
    conversion = xu.QConversion(["y+", "z-", "y+"], ["y+", "x-"], (0, 0, 1), en=9000)
    pixel = np.degrees(PIXEL_MM / proposal.distance_mm)
    moves = [{}, {proposal.rocking_axis: proposal.step_deg}, {"Gamma": -pixel}]
    moves.append({"Delta": pixel / np.cos(np.radians(proposal.angles["Gamma"]))})
    angles = [[angle + move.get(motor, 0) for motor, angle in proposal.angles.items()] for move in moves]
    q = np.array(conversion.point(*np.transpose(angles))) * 10 / (2 * np.pi)
    return q[:, 0], q[:, 1:] - q[:, :1]


def taken(proposal: Proposal, crystal: Crystal, photons: float) -> Scan:
    """With as many photons as the scans so far."""
    g, (peak, steps) = g_sample(crystal.lattice, crystal.orientation, proposal.hkl), steps_of(proposal)
    axes = [np.arange(n) - n // 2.0 for n in (proposal.frames, PIXELS, PIXELS)]
    missed = np.linalg.solve(steps, peak - g)
    pattern = intensity(crystal, g, steps, [axis + by for axis, by in zip(axes, missed, strict=True)])
    counts = np.random.default_rng(0).poisson(pattern * photons / pattern.sum()).astype(np.float32)
    return Scan(
        "new",
        np.array(proposal.hkl, float),
        g,
        g,
        steps,
        [*map(np.add, axes, missed)],
        counts,
        1 + 0 * counts,
        counts < 0,
    )


def main(seed: int = 1) -> None:
    keys = {"size_nm": 240, "window": (PIXELS,) * 3, "oversampling": 3, "peak_counts": PEAK_COUNTS}
    settings = Simulated(seed=seed, reflections=TAKEN, **keys)
    with TemporaryDirectory() as folder:
        sample = write_raw(Path(folder), settings)
        scans, proposals = mrbcdi.load_scans(sample), mrbcdi.propose_scans(sample).scans
    crystal, photons = make_crystal(settings), np.median([scan.counts.sum() for scan in scans.scans])

    def error(*more: Scan) -> float:
        result = mrbcdi.reconstruct(replace(scans, scans=[*scans.scans, *more]))
        return compare_result(crystal, result).strain_rms

    before = error()
    print(
        f"The strain's error is {before:.2g} so far.\n\n| rank | hkl | predicted | found |\n|---|---|---|---|"
    )
    for rank in (1, len(proposals)):
        proposal = proposals[rank - 1]
        found = error(taken(proposal, crystal, photons)) / before
        print(f"| {rank} | {proposal.hkl} | {proposal.error_ratio:.2f} | {found:.2f} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
