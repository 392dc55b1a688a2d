"""Whether one reflection tells the hand: gold of several shapes, and the same crystals without refraction.

    python benchmarks/hand.py [SEED ...]

Both are fitted as gold, so any hand that the second kind gives is false. Prints a Markdown table.
"""

import sys
import warnings
from dataclasses import replace

import mrbcdi
from mrbcdi.config.simulated import Simulated
from mrbcdi.errors import MrbcdiError
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.validate import compare_result

HEADER = "| crystal | seed | lead of the true hand | u error, pm | lead without refraction |"
GOLD = {"size_nm": 380, "window": (76, 76, 76), "oversampling": 2.8, "reflections": 1}
FLAWS = {"jitter_steps": 0.3, "flicker": 0.08, "beam_nm": 800, "pixel_area": True}
CRYSTALS = {
    "faceted": {},
    "centrosymmetric": {"shape": "wulff"},
    "plate": {"shape": "plate", "size_nm": 500},
    "rod": {"shape": "rod", "size_nm": 550},
    "concave": {"shape": "concave"},
    "half round": {"shape": "d-shaped"},
    "150 nm": {"size_nm": 150, "peak_counts": 2e4},
    "5e3 counts": {"peak_counts": 5e3},
    "1.5 turns": {"phase_turns": 1.5},
    "strained facets": {"shape": "wulff", "surface_strain": 2e-3},
    "a screw": {"dislocations": [{"burgers": (0.5, 0.5, 0)}], "reflections": [(1, 1, 1)]},
    "a flawed beamline": {"raw": FLAWS, "coherence_nm": 600, "background": 0.02},
}


def row(name: str, seed: int) -> str:
    keys = GOLD | CRYSTALS[name] | {"seed": seed}
    gold, clear = (mrbcdi.load_scans({"simulated": keys, "material": material}) for material in ("Au", None))
    clear = replace(clear, scans=[replace(clear.scans[0], refraction=gold.scans[0].refraction)])
    result, control = (
        mrbcdi.reconstruct(scans, search={"starts": 1, "attempts": 3}) for scans in (gold, clear)
    )
    error = compare_result(make_crystal(Simulated(**keys)), result)
    lead = error.twin * (result.hand_sigma or 0)
    return f"| {name} | {seed} | {lead:+.1f} | {error.u_pm:.2f} | {control.hand_sigma:.1f} |"


def main(*seeds: int) -> None:
    warnings.simplefilter("ignore")
    print(HEADER + "\n" + "|---" * (HEADER.count("|") - 1) + "|")
    for seed in seeds or [21]:
        for name in CRYSTALS:
            try:
                print(row(name, seed), flush=True)
            except MrbcdiError as error:
                print(f"{name}, seed {seed}: {error}", file=sys.stderr)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
