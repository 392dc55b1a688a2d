"""Each flaw of an instrument with its term left out, and all at once: true errors against claimed ones.

    python benchmarks/instrument.py [SEED]

Prints a Markdown table, and exits 1 if a converged fit's claim is off by more than a factor of 2.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import torch
from threadpoolctl import threadpool_limits

import mrbcdi
from mrbcdi.config.base import merged
from mrbcdi.config.sample import Sample, Settings
from mrbcdi.pipeline.memory import keep_freed_memory
from mrbcdi.prepare.geometry import measure_geometry
from mrbcdi.result.finish import finish
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.solve.fitting import Fitting
from mrbcdi.solve.policy import fit_half, run_epochs, solve
from mrbcdi.uncertainty.halves import measure_uncertainty
from mrbcdi.validate import compare_result

CRYSTAL = {"size_nm": 360, "window": (56, 64, 64), "oversampling": 3, "phase_turns": 0.3, "raw": {}}
ALL = {"jitter_steps": 0.3, "flicker": 0.08, "distance_error": 0.02, "roll_deg": 1, "beam_nm": 550}
BEAMLINE = {"material": "Au", "simulated": {"raw": ALL, "coherence_nm": 380, "background": 0.02}}
FLAWS = {  # the sample's keys, and the term to leave out
    "none": ({}, None),
    "refraction in gold": ({"material": "Au"}, "refraction"),
    "angles off by 0.3 steps": ({"simulated": {"raw": {"jitter_steps": 0.3}}}, "angle"),
    "flux off by 10%": ({"simulated": {"raw": {"flicker": 0.1}}}, "flux"),
    "distance 3%, roll 1.5°": ({"simulated": {"raw": {"distance_error": 0.03, "roll_deg": 1.5}}}, "detector"),
    "a beam of 420 nm": ({"simulated": {"raw": {"beam_nm": 420}}}, "focus"),
    "coherence of 380 nm": ({"simulated": {"coherence_nm": 380}}, "blur"),
    "background of 1 count": ({"simulated": {"background": 1}}, "background"),
    "binning 1 x 2 x 2": ({"crop": {"bin": [1, 2, 2]}}, "binning"),
    "the Ewald sphere": ({}, "curvature"),
    "all, a little milder": (BEAMLINE, None),
    "all, at 3e3 peak counts": (merged(BEAMLINE, {"simulated": {"peak_counts": 3e3}}), None),
    "all, with a screw": (
        merged(BEAMLINE, {"simulated": {"dislocations": [{"burgers": (0.5, 0.5, 0)}]}}),
        None,
    ),
    "all, in 4 reflections": (merged(BEAMLINE, {"simulated": {"reflections": 4}}), None),
}
HEADER = "| flaw | left out | overlap | u error, pm | claimed / true | for the strain | verdict | hand |"


def trial(seed: int, flaw: str) -> tuple[bool, str]:
    """Whether it was honest, and its row of the table."""
    threadpool_limits(1)
    torch.set_num_threads(1)
    keep_freed_memory()
    without = FLAWS[flaw][1]
    keys = merged(
        {"simulated": CRYSTAL | {"seed": seed}, "solver": {"without": [without] * bool(without)}},
        FLAWS[flaw][0],
    )
    sample, experiment = Sample(**keys), mrbcdi.load_scans(keys)
    fitting = Fitting(measure_geometry(experiment, sample.grid), sample.solver)
    start = solve(experiment, fitting.geometry, Settings(plan=sample.plan[:1], solver=sample.solver))
    fit = run_epochs(experiment, start, sample.plan, fitting)
    result = finish(experiment, fitting.geometry, fit)
    halves = [fit_half(experiment, half, start, fit, sample, fitting) for half in (1, 2)]
    errors = measure_uncertainty(result, experiment, fit, halves, sample.seed).errors
    true = compare_result(make_crystal(sample.simulated), result)
    claims = errors.displacement_sd_pm / true.u_pm, errors.strain_sd_rms / true.strain_rms
    verdict = ("a doubt" if result.unexplained else "explained") if result.converged else "not converged"
    hand = (
        f"{'right' if true.twin > 0 else 'WRONG'}, {result.hand_sigma:.0f} sigma" if result.hand_sigma else ""
    )
    cells = [
        flaw,
        f"`{without}`" * bool(without),
        f"{true.overlap:.3f}",
        *(f"{x:.2f}" for x in (true.u_pm, *claims)),
    ]
    return not result.converged or 0.5 <= claims[0] <= 2, "| " + " | ".join([*cells, verdict, hand]) + " |"


def main(seed: int = 1) -> None:
    print(HEADER + "\n" + "|---" * (HEADER.count("|") - 1) + "|")
    honest = []
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for held, row in pool.map(partial(trial, seed), FLAWS):
            print(row, flush=True)
            honest.append(held)
    sys.exit(not all(honest))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
