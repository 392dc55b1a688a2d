"""Set the grades and the error bars beside the truth, on crystals in one reflection that `drawn.py` draws.

    python benchmarks/grades.py [--first 1] [--count 40] [--keep FOLDER]

Prints Markdown tables. Exits 1 unless 19 of 20 good grades of each kind hold, and 3 of 4 right crystals
are graded good. Thresholds were set on crystals 101 to 136, so report on others.
"""

import argparse
import logging
import pickle
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from drawn import Drawn, fitted
from threadpoolctl import threadpool_limits

from mrbcdi.analysis.surface import measure_surface, volume_sd
from mrbcdi.analysis.verdict import full_verdict
from mrbcdi.data import voxel_centres
from mrbcdi.pipeline.memory import keep_freed_memory
from mrbcdi.report.trust import grades
from mrbcdi.result.finish import finish
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.uncertainty.halves import measure_uncertainty
from mrbcdi.validate import compare_result

LEAST_OVERLAP, MOST_RAD = 0.9, 0.2  # of a right crystal
GRADED = ("shape", "size", "strain", "hand")  # a measured mean strain is never graded good
COLUMNS = ("crystal", "flaws", "overlap", "u error, pm", "claimed / true", "for the strain", *GRADED)


class Outcome(NamedTuple):
    cells: list[str]
    right: bool
    converged_at_first: bool  # by the verdict of `reconstruct`, which has no halves
    good: dict[str, bool]
    holds: dict[str, bool]
    claims: list[float]  # over the true errors of u and of the strain


def kept_or_fitted(number: int, folder: Path | None) -> Drawn:
    if not folder:
        return fitted(number)
    if not (file := folder / f"{number}.pickle").exists():
        folder.mkdir(parents=True, exist_ok=True)
        file.write_bytes(pickle.dumps(fitted(number)))
    return pickle.loads(file.read_bytes())


def outcome(number: int, folder: Path | None) -> Outcome:
    threadpool_limits(1)
    torch.set_num_threads(1)
    keep_freed_memory()
    logging.disable()
    drawn = kept_or_fitted(number, folder)
    experiment, geometry, fit, simulated = drawn.experiment, drawn.geometry, drawn.fit, drawn.sample.simulated
    result = finish(experiment, geometry, fit)
    uncertainty = measure_uncertainty(result, experiment, fit, drawn.halves, drawn.sample.seed)
    errors, surface = uncertainty.errors, measure_surface(result, uncertainty.errors)
    judged = full_verdict(result, experiment, geometry, fit, uncertainty, surface)
    trust = grades(judged, result, experiment, uncertainty)

    crystal = make_crystal(simulated, experiment.lattice)
    true, (points, step), [along] = compare_result(crystal, result), crystal.points(), result.directions
    where = true.interior & result.sound
    x = true.twin * voxel_centres(where.shape, result.voxel_nm)[where] + true.shift_nm
    strain_error = np.std(result.projected_strain[0, 0, where] - crystal.strain(x) @ along @ along)
    claims = [errors.displacement_sd_pm / true.u_pm, errors.strain_sd_rms / strain_error]
    volume_error = abs(result.support.sum() * result.voxel_nm**3 - len(points) * step**3)
    holds = {
        "shape": true.overlap >= LEAST_OVERLAP,
        "size": volume_error <= 2 * volume_sd(surface, result.voxel_nm, uncertainty.size_sd(result)),
        "strain": min(claims) >= 0.5,
        "hand": true.twin > 0,
    }
    good = {key: trust[key].grade == "good" for key in GRADED}
    cells = [
        f"{number}: {simulated.shape}, {simulated.phase_turns:.1f} turns, {simulated.peak_counts:.0e} counts",
        ", ".join(drawn.notes),
        f"{true.overlap:.3f}",
        *(f"{value:.2f}" for value in (true.u_pm, *claims)),
        *(trust[key].grade + ", WRONG" * (good[key] and not holds[key]) for key in GRADED),
    ]
    right = holds["shape"] and 2e-3 * np.pi * np.linalg.norm(result.g) * true.u_pm <= MOST_RAD
    return Outcome(cells, right, result.converged, good, holds, claims)


def summarised(outcomes: list[Outcome]) -> bool:
    """Whether the grades are calibrated."""
    right, wrong = ([each for each in outcomes if each.right == kind] for kind in (True, False))
    print(f"\n| | graded good | those that hold | of {len(right)} right ones | of {len(wrong)} wrong ones |")
    print("|---" * 5 + "|")
    met = True
    for key in GRADED:
        held = sum(each.good[key] and each.holds[key] for each in outcomes)
        of_right, of_wrong = (sum(each.good[key] for each in kind) for kind in (right, wrong))
        good = of_right + of_wrong
        print(f"| {key} | {good} | {held} | {of_right} | {of_wrong} |")
        met &= held >= 0.95 * good and (key == "hand" or of_right >= 0.75 * len(right))
    at_first = [sum(each.converged_at_first for each in kind) for kind in (right, wrong)]
    print("\nConverged before the halves: {} right ones and {} wrong ones.".format(*at_first))
    claims = np.array([each.claims for each in outcomes if each.good["strain"]]).reshape(-1, 2)
    for name, own in zip(("u", "the strain"), claims.T, strict=True):
        if own.size:
            spread = "{:.2f}, {:.2f} and {:.2f}".format(*np.quantile(own, [0, 0.5, 1]))
            print(f"Claimed over true error of {name}, where good: least, median and most are {spread}.")
            print(f"It is between 0.5 and 2 in {np.sum((own >= 0.5) & (own <= 2))} of {own.size}.")
    return met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=1, help="the first crystal's number")
    parser.add_argument("--count", type=int, default=40)
    parser.add_argument("--keep", type=Path, help="a folder for the fits; those in it are only graded anew")
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
    numbers, outcomes = range(arguments.first, arguments.first + arguments.count), []
    with ProcessPoolExecutor(arguments.jobs, get_context("spawn")) as pool:
        for each in pool.map(partial(outcome, folder=arguments.keep), numbers):
            print("|", " | ".join(each.cells), "|", flush=True)
            outcomes.append(each)
    sys.exit(not summarised(outcomes))


if __name__ == "__main__":
    main()
