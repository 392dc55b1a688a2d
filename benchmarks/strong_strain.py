"""Where the search gives out: gold of 400 nm with more and more turns of phase, or more and more screws.

    python benchmarks/strong_strain.py five|one [SEED ...]

The first word is the number of reflections. Prints a Markdown table.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle, islice, product
from multiprocessing import get_context

import torch
from convergence import CUBIC_BURGERS
from threadpoolctl import threadpool_limits

import mrbcdi
from mrbcdi.config.simulated import Simulated
from mrbcdi.pipeline.memory import keep_freed_memory
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.validate import compare_result

HEADER = "| crystal | seed | overlap | u error, pm | verdict | lines found | CPU seconds |"
SEEN_IN_111 = [(0.5, 0.5, 0), (-0.5, 0, -0.5), (0, 0.5, 0.5), (-0.5, -0.5, 0), (0.5, 0, 0.5), (0, -0.5, -0.5)]
ONE = {"reflections": [(1, 1, 1)], "window": (64, 64, 64), "oversampling": 2.8}


def crystals(turns: tuple[int, ...], screws: tuple[int, ...], burgers: list, keys: dict) -> dict[str, dict]:
    return {f"{n} turns": keys | {"phase_turns": n} for n in turns} | {
        f"{n} screws": keys | {"dislocations": [{"burgers": b} for b in islice(cycle(burgers), n)]}
        for n in screws
    }


CRYSTALS = {
    "five": crystals((11, 8, 6, 4), (14, 10, 6, 4), CUBIC_BURGERS, {"window": (80, 80, 80)}),
    "one": crystals((2, 3, 4), (2, 4, 6), SEEN_IN_111, ONE),
}
SETTINGS = {"five": {}, "one": {"search": {"starts": 1}}}


def row(job: tuple[str, str, int]) -> str:
    threadpool_limits(1)
    torch.set_num_threads(1)
    keep_freed_memory()
    warnings.simplefilter("ignore")
    reflections, name, seed = job
    keys = CRYSTALS[reflections][name] | {"seed": seed}
    scans, started = mrbcdi.load_scans({"simulated": keys}), time.process_time()
    result = mrbcdi.reconstruct(scans, **SETTINGS[reflections])
    seconds, error = time.process_time() - started, compare_result(make_crystal(Simulated(**keys)), result)
    verdict = ("a doubt" if result.unexplained else "explained") if result.converged else "not converged"
    lines = len(mrbcdi.find_dislocations(result))
    return (
        f"| {name} | {seed} | {error.overlap:.3f} | {error.u_pm:.2f} | {verdict} | {lines} | {seconds:.0f} |"
    )


def main(reflections: str = "five", *seeds: str) -> None:
    print(HEADER + "\n" + "|---" * (HEADER.count("|") - 1) + "|")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for line in pool.map(row, product([reflections], CRYSTALS[reflections], map(int, seeds or "1"))):
            print(line, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
