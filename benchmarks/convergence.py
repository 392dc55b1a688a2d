"""How often the defaults get a random crystal right.

    python benchmarks/convergence.py [FIRST_SEED [COUNT]]

A crystal is right at an overlap of 0.96 or more and a u error within 1.6 pm.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from mrbcdi.config.sample import Sample
from mrbcdi.prepare.geometry import measure_geometry
from mrbcdi.result.finish import finish
from mrbcdi.simulate.scans import simulate
from mrbcdi.solve.epoch import solve
from mrbcdi.validate import compare

HEADER = (
    "| seed | habit | lattice | nm | reflections | turns | dislocations "
    "| attempts | overlap | u, pm | truth | verdict | seconds |"
)
SIC = [3.073, 3.073, 10.053, 90, 90, 120]
CUBIC_BURGERS = [(0.5, 0.5, 0), (0.5, -0.5, 0), (0.5, 0, 0.5), (0.5, 0, -0.5), (0, 0.5, 0.5), (0, 0.5, -0.5)]
HEXAGONAL_BURGERS = [(1, 0, 0), (0, 1, 0), (1, 1, 0)]


def random_sample(seed: int) -> dict:
    """A sample's config: any habit, 150 to 600 nm, 3 to 6 reflections, up to three turns and dislocations."""
    rng = np.random.default_rng([seed, 2])
    hexagonal = rng.random() < 0.5
    choices = HEXAGONAL_BURGERS if hexagonal else CUBIC_BURGERS
    dislocations = []
    for index in rng.choice(len(choices), rng.integers(4), replace=False):
        burgers = np.array(choices[index]) * rng.choice([-1, 1])
        # An edge's line is at right angles to its Burgers vector: along c, or in a cubic 111 plane.
        free = burgers == 0
        edge = np.array([0, 0, 1]) if hexagonal else np.cross(burgers, 2 * np.cross(burgers, free) + free)
        dislocations.append(
            {"burgers": burgers.tolist(), "line": (edge if rng.random() < 0.5 else burgers).tolist()}
        )
    simulated = {
        "seed": seed,
        "shape": ["faceted", "plate", "rod", "concave"][seed % 4],
        "size_nm": round(rng.uniform(150, 600)),
        "reflections": int(rng.integers(3, 7)),
        "phase_turns": round(rng.uniform(0.1, 3), 2),
        "dislocations": dislocations,
    }
    return {"simulated": simulated} | ({"lattice": SIC} if hexagonal else {})


def trial(seed: int) -> tuple[bool, bool, str]:
    """Whether it came out right, whether it claimed to have converged, and its row of the table."""
    threadpool_limits(1)
    torch.set_num_threads(1)
    sample = Sample(**random_sample(seed))
    made = sample.simulated
    crystal, experiment = simulate(made, sample.lattice)
    started = time.perf_counter()
    geometry = measure_geometry(experiment, sample.grid)
    fit = solve(experiment, geometry, sample)
    result = finish(experiment, geometry, fit, twin=False)
    seconds = time.perf_counter() - started
    error = compare(
        crystal, experiment.g, result.density, result.displacement, result.strain, result.voxel_nm
    )
    right, claimed = error.overlap >= 0.96 and error.u_pm <= 1.6, result.converged
    cells = [
        seed,
        made.shape,
        "hexagonal" if sample.lattice else "cubic",
        f"{made.size_nm:.0f}",
        made.reflections,
    ]
    cells += [
        made.phase_turns,
        len(made.dislocations),
        len(fit.attempts),
        f"{error.overlap:.3f}",
        f"{error.u_pm:.2f}",
    ]
    cells += ["right" if right else "WRONG", "converged" if claimed else "NOT CONVERGED", f"{seconds:.0f}"]
    return right, claimed, "| " + " | ".join(map(str, cells)) + " |"


def main(first: int = 1, count: int = 20) -> None:
    print(HEADER + "\n" + "|---" * (HEADER.count("|") - 1) + "|")
    outcomes = []
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for right, claimed, row in pool.map(trial, range(first, first + count)):
            print(row, flush=True)
            outcomes.append((right, claimed))
    right_ones = sum(right for right, _ in outcomes)
    passed_off = sum(claimed and not right for right, claimed in outcomes)
    print(f"\n{right_ones} of {count} right; {passed_off} wrong ones claimed to have converged")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
