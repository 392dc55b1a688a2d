"""Where the search gives out: gold of 400 nm with more and more turns of phase, or more and more screws.

    python benchmarks/strong_strain.py [SEED]

Prints a Markdown table.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import cycle, islice
from multiprocessing import get_context

import torch
from convergence import CUBIC_BURGERS
from threadpoolctl import threadpool_limits

import mrbcdi
from mrbcdi.config.simulated import Simulated
from mrbcdi.pipeline.memory import keep_freed_memory
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.validate import compare_result

HEADER = "| crystal | overlap | u error, pm | verdict | lines found | seconds on one core |"
CRYSTALS = {f"{n} turns": {"phase_turns": n} for n in (11, 8, 6, 4)} | {
    f"{n} screws": {"dislocations": [{"burgers": b} for b in islice(cycle(CUBIC_BURGERS), n)]}
    for n in (14, 10, 6, 4)
}


def row(name: str, seed: int) -> str:
    threadpool_limits(1)
    torch.set_num_threads(1)
    keep_freed_memory()
    warnings.simplefilter("ignore")
    keys = CRYSTALS[name] | {"seed": seed, "window": (80, 80, 80)}
    scans, started = mrbcdi.load_scans({"simulated": keys}), time.perf_counter()
    result = mrbcdi.reconstruct(scans)
    seconds, error = time.perf_counter() - started, compare_result(make_crystal(Simulated(**keys)), result)
    verdict = ("a doubt" if result.unexplained else "explained") if result.converged else "not converged"
    lines = len(mrbcdi.find_dislocations(result))
    return f"| {name} | {error.overlap:.3f} | {error.u_pm:.2f} | {verdict} | {lines} | {seconds:.0f} |"


def main(seed: int = 1) -> None:
    print(HEADER + "\n" + "|---" * (HEADER.count("|") - 1) + "|")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for line in pool.map(partial(row, seed=seed), CRYSTALS):
            print(line, flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
