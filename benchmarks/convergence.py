"""How often the defaults get a random crystal right, from the raw files of a flawed instrument.

    python benchmarks/convergence.py [FIRST_SEED [COUNT]]

A crystal is right at an overlap of 0.96 or more, a u error within 1.6 pm, and domains only if it has some.
The search was tuned on seeds up to 200.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import torch
from threadpoolctl import threadpool_limits

import mrbcdi
from mrbcdi.config.sample import Sample
from mrbcdi.pipeline.memory import keep_freed_memory
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.validate import compare_result

HEADER = (
    "| seed | habit | lattice | nm | reflections | turns | dislocations | feature | flaws "
    "| found | overlap | u, pm | truth | verdict | seconds |"
)
SIC = [3.073, 3.073, 10.053, 90, 90, 120]
CUBIC_BURGERS = [(0.5, 0.5, 0), (0.5, -0.5, 0), (0.5, 0, 0.5), (0.5, 0, -0.5), (0, 0.5, 0.5), (0, 0.5, -0.5)]
HEXAGONAL_BURGERS = [(1, 0, 0), (0, 1, 0), (1, 1, 0)]
AROUND_A_TWIN = [(1, 1, 1), (2, -2, 0), (0, 2, -2), (2, 0, 0), (1, 1, -1), (0, 2, 0)]
FEATURES = ("surface", "inclusions", "void", "loop", "partial", "twin")  # the last two in gold


def random_sample(seed: int, rng: np.random.Generator) -> tuple[dict, str]:
    """Any habit, 200 to 500 nm, 3 to 6 reflections, up to two turns and two dislocations, and a feature."""
    feature, size = FEATURES[seed % len(FEATURES)], round(rng.uniform(200, 500))
    hexagonal = feature not in FEATURES[-2:] and rng.random() < 0.5
    choices = HEXAGONAL_BURGERS if hexagonal else CUBIC_BURGERS
    lines = [
        _line(choices[i], hexagonal, rng) for i in rng.choice(len(choices), rng.integers(3), replace=False)
    ]
    radii = (size * rng.uniform(0.04, 0.07, 3)).tolist()
    loop = {"burgers": choices[0], "loop_radius_nm": size * rng.uniform(0.08, 0.13)}
    twin = {"from_nm": size * rng.uniform(-0.05, 0.08), "thickness_nm": size * float(rng.choice([0.2, 1]))}
    features = {
        "surface": {"surface_strain": 1e-3},
        "inclusions": {"inclusions": [{"radius_nm": r, "strain": rng.uniform(-2e-3, 2e-3)} for r in radii]},
        "void": {"voids": [{"radius_nm": radii[0]}]},
        "loop": {"dislocations": [*lines, loop]},
        "partial": {"dislocations": [*lines, {"burgers": (1 / 6, 1 / 6, -1 / 3), "line": (1, -1, 0)}]},
        "twin": {"twins": [twin], "reflections": AROUND_A_TWIN},
    }
    flaws = {
        "jitter_steps": rng.uniform(0, 0.4),
        "flicker": rng.uniform(0, 0.1),
        "distance_error": rng.uniform(-0.03, 0.03),
        "roll_deg": rng.uniform(-1.5, 1.5),
        "beam_nm": size * rng.uniform(1.5, 3),
    }
    simulated = {
        "seed": int(rng.integers(10**6)),
        "shape": str(rng.choice(["faceted", "plate", "rod", "concave"])),
        "size_nm": size,
        "window": (72, 72, 72),
        "oversampling": 2.8,
        "reflections": int(rng.integers(3, 7)),
        "phase_turns": round(rng.uniform(0.1, 2), 2),
        "dislocations": lines,
        "raw": {name: value for name, value in flaws.items() if rng.random() < 0.5},
    }
    substance = {"lattice": SIC} if hexagonal else {"material": "Au"}
    return {"simulated": simulated | features[feature]} | substance, feature


def _line(burgers: tuple, hexagonal: bool, rng: np.random.Generator) -> dict:
    """A screw or an edge, whose line is at right angles to its Burgers vector: along c, or in a 111 plane."""
    vector = np.array(burgers) * rng.choice([-1, 1])
    free = vector == 0
    edge = np.array([0, 0, 1]) if hexagonal else np.cross(vector, 2 * np.cross(vector, free) + free)
    return {"burgers": vector.tolist(), "line": (edge if rng.random() < 0.5 else vector).tolist()}


def measured(seed: int) -> tuple:
    """The sample, its feature and its scans. It is drawn again if the diffractometer cannot reach a peak."""
    rng = np.random.default_rng([seed, 2])
    while True:
        keys, feature = random_sample(seed, rng)
        try:
            return Sample(**keys), feature, mrbcdi.load_scans(keys)
        except mrbcdi.MrbcdiError as error:
            if not str(error).startswith("simulated.reflections"):
                raise


def trial(seed: int) -> tuple[bool, bool, str]:
    """Whether it came out right, whether the counts were said to be explained, and its row of the table."""
    threadpool_limits(1)
    torch.set_num_threads(1)
    keep_freed_memory()
    warnings.simplefilter("ignore")
    sample, feature, scans = measured(seed)
    made, started = sample.simulated, time.perf_counter()
    result = mrbcdi.reconstruct(scans)
    seconds, error = time.perf_counter() - started, compare_result(make_crystal(made, scans.lattice), result)
    right = error.overlap >= 0.96 and error.u_pm <= 1.6 and bool(result.domains) == bool(made.twins)
    explained = result.converged and not result.unexplained
    found = {"lines": mrbcdi.find_dislocations(result), "voids": mrbcdi.find_voids(result)}
    found |= {"faults": result.faults, "domains": result.domains, "inclusions": result.inclusions}
    cells = [
        seed,
        made.shape,
        "hexagonal" if sample.lattice else "cubic",
        f"{made.size_nm:.0f}",
        made.scans,
        made.phase_turns,
        len(made.dislocations),
        feature,
        ", ".join(name.split("_")[0] for name in sorted(made.raw.model_fields_set)),
        ", ".join(f"{name} {len(items)}" for name, items in found.items() if items),
        f"{error.overlap:.3f}",
        f"{error.u_pm:.2f}",
        "right" if right else "WRONG",
        "explained" if explained else "a doubt" if result.converged else "NOT CONVERGED",
        f"{seconds:.0f}",
    ]
    return right, explained, "| " + " | ".join(map(str, cells)) + " |"


def main(first: int = 201, count: int = 40) -> None:
    print(HEADER + "\n" + "|---" * (HEADER.count("|") - 1) + "|")
    outcomes = []
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for right, explained, row in pool.map(trial, range(first, first + count)):
            print(row, flush=True)
            outcomes.append((right, explained))
    right_ones = sum(right for right, _ in outcomes)
    passed_off = sum(explained and not right for right, explained in outcomes)
    print(f"\n{right_ones} of {count} right; {passed_off} wrong ones were marked as explained")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
