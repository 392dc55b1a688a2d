"""Set the claimed error bars beside the true errors, on simulated crystals from 1e3 to 1e5 peak counts.

    python benchmarks/calibration.py [--seeds 1 2] [--window 96]

Prints a Markdown table, and exits 1 if a claim is off by more than a factor of 2.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context

import torch
from threadpoolctl import threadpool_limits

from mrbcdi.config.sample import Settings
from mrbcdi.config.simulated import Simulated
from mrbcdi.pipeline.memory import keep_freed_memory
from mrbcdi.prepare.geometry import measure_geometry
from mrbcdi.result.dislocations import find_dislocations
from mrbcdi.result.finish import finish
from mrbcdi.simulate.scans import simulate
from mrbcdi.solve.fitting import Fitting
from mrbcdi.solve.policy import fit_half, run_epochs, solve
from mrbcdi.uncertainty.halves import measure_uncertainty
from mrbcdi.validate import compare

SIC = (3.073, 3.073, 10.053, 90, 90, 120)
CRYSTALS = {
    "smooth gold": (None, {"reflections": 5}),
    "strained gold": (None, {"reflections": 4, "phase_turns": 1.5}),
    "gold, two screws": (
        None,
        {"reflections": 4, "dislocations": [{"burgers": (0.5, 0.5, 0)}, {"burgers": (0.5, -0.5, 0)}]},
    ),
    "SiC, one edge": (
        SIC,
        {
            "shape": "d-shaped",
            "reflections": [(1, 0, 1), (0, 1, 1), (1, -1, 0), (1, 0, -1), (0, 0, 4)],
            "dislocations": [{"burgers": (1, 0, 0), "line": (0, 0, 1)}],
        },
    ),
}
PEAK_COUNTS = (1e3, 1e4, 1e5)
COLUMNS = (
    "crystal",
    "seed",
    "peak counts",
    "converged",
    "lines found",
    "u: true error (pm)",
    "claimed / true",
    "strain: true error",
    "claimed / true",
    "two voxels (nm)",
    "resolution (nm)",
)


def calibrate(simulated: Simulated, lattice: tuple[float, ...] | None) -> tuple[list[str], list[float]]:
    """The default plan and its two halves: the table's last cells, and claimed over true for u and strain."""
    threadpool_limits(1)
    torch.set_num_threads(1)
    keep_freed_memory()
    crystal, experiment = simulate(simulated, lattice)
    settings = Settings()
    geometry = measure_geometry(experiment, settings.grid)
    start = solve(experiment, geometry, Settings(plan=settings.plan[:1]))
    fit = run_epochs(experiment, start, settings.plan, Fitting(geometry))
    result = finish(experiment, geometry, fit)
    halves = [fit_half(experiment, half, start, fit, settings, Fitting(geometry)) for half in (1, 2)]
    uncertainty = measure_uncertainty(result, experiment, fit, halves, settings.seed)
    errors, resolution = uncertainty.errors, uncertainty.resolution
    true = compare(crystal, result.g, result.density, result.displacement, result.strain, result.voxel_nm)
    ratios = [errors.displacement_sd_pm / true.u_pm, errors.strain_sd_rms / true.strain_rms]
    found = ", ".join(line.character for line in find_dislocations(result)) or "none"
    figures = (
        f"{true.u_pm:.2f} {ratios[0]:.2f} {true.strain_rms:.1e} {ratios[1]:.2f} {resolution.limit_nm:.0f}"
    )
    sharpness = f"{resolution.nm:.0f}" + ", a bound" * resolution.is_bound
    return ["yes" if result.converged else "no", found, *figures.split(), sharpness], ratios


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1], help="each draws other crystals")
    parser.add_argument("--window", type=int, default=96, help="voxels along each side of a scan")
    arguments = parser.parse_args()
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
    ratios, jobs, pool = [], [], ProcessPoolExecutor(2, get_context("spawn"))
    for seed, (offset, name), counts in product(arguments.seeds, enumerate(CRYSTALS), PEAK_COUNTS):
        lattice, keys = CRYSTALS[name]
        window = (arguments.window,) * 3
        simulated = Simulated(
            seed=10 * seed + offset, peak_counts=counts, window=window, oversampling=3, **keys
        )
        jobs.append(([name, str(seed), f"{counts:,.0f}"], pool.submit(calibrate, simulated, lattice)))
    for labels, job in jobs:
        cells, own = job.result()
        print("|", " | ".join([*labels, *cells]), "|", flush=True)
        ratios += own
    print(f"\nClaimed over true: {min(ratios):.2f} to {max(ratios):.2f}")
    sys.exit(not all(0.5 <= ratio <= 2 for ratio in ratios))


if __name__ == "__main__":
    main()
