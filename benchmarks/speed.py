"""Time and memory: of one scan's gradient, of whole fits and runs, and of planning 200 samples.

    python benchmarks/speed.py [--device cuda] [gradient] [terms] [fits] [runs] [large] [planning]

The first three parts are the default, and need no Snakemake. The unit of time is one 128^3 complex64 FFT and
its inverse in torch on two threads of the CPU, timed beside each measurement. Nothing else should be running.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from operator import methodcaller
from pathlib import Path

import numpy as np
import psutil
import torch
import yaml

from mrbcdi import load_scans, open_result, reconstruct
from mrbcdi.config.simulated import Simulated
from mrbcdi.config.solver import Solver
from mrbcdi.data import OUTSIDE, Fit, voxel_centres
from mrbcdi.installation import median_seconds
from mrbcdi.model.misfit import ScanMisfit
from mrbcdi.model.terms import TERMS
from mrbcdi.model.threads import side_by_side
from mrbcdi.model.view import View
from mrbcdi.pipeline.memory import keep_freed_memory
from mrbcdi.simulate.raw import write_raw
from mrbcdi.simulate.scans import simulate
from mrbcdi.solve.device import choose_device, device_name
from mrbcdi.solve.gradients import Gradients
from mrbcdi.solve.problem import Problem, with_terms

COMMAND = [Path(sys.executable).with_name("mrbcdi"), "run", "config.yaml", "--cores", "2"]
SMOOTH = {"seed": 1, "size_nm": 500, "oversampling": 3.07}
SCREWS = SMOOTH | {
    "reflections": 4,
    "dislocations": [{"burgers": [0.5, 0.5, 0]}, {"burgers": [0.5, -0.5, 0]}],
}
LARGE = SMOOTH | {"reflections": 8, "window": [256, 256, 256], "oversampling": 2.9, "peak_counts": 1e7}
SIC = Simulated(
    seed=1,
    shape="d-shaped",
    size_nm=550,
    reflections=[(1, 0, 1), (1, 0, 0), (0, 1, 2), (0, 1, 0), (0, 1, 1), (1, 0, 3)],
    window=(80, 256, 256),
    peak_counts=3e4,
)


def unit() -> float:
    assert torch.get_num_threads() == 2
    cube = torch.randn(128, 128, 128, dtype=torch.complex64)
    return median_seconds(lambda: torch.fft.ifftn(torch.fft.fftn(cube)), 30)


def seconds(work: Callable[[], object], device: torch.device) -> float:
    """Until the device has finished it."""
    return median_seconds(lambda: (work(), torch.get_device_module(device).synchronize(device)), 3)


def gradient(device: torch.device) -> None:
    """With the wave filling the ball in the box, as a crystal does, or the whole box."""
    scans = simulate(Simulated(**SMOOTH | {"reflections": 6}))[1].scans
    radius = np.linalg.norm(voxel_centres((46, 46, 46), 1), axis=-1)
    for name, envelope in (("ball", radius <= 23), ("whole box", radius >= 0)):
        wave = torch.randn(46, 46, 46, dtype=torch.complex64) * torch.from_numpy(envelope)
        misfits = [ScanMisfit(View(scan, 12.0, envelope, device, whole=False), "poisson") for scan in scans]
        evaluate = methodcaller("evaluate", wave.to(device), {})
        rounds = []
        for _ in range(7):
            with side_by_side(device, len(scans)) as each:
                together = seconds(partial(run_all, each, evaluate, misfits), device)
            alone = seconds(partial(run_all, map, evaluate, misfits), device)
            rounds.append(np.array([together, alone]) / len(scans) / unit())
        together, alone = np.median(rounds, axis=0)
        print(
            f"loss and gradient, 46^3 {name}: "
            f"{together:.3g} units a scan side by side, {alone:.3g} one at a time"
        )
    print(f"the unit: {1e3 * unit():.0f} ms")


def terms(device: torch.device) -> None:
    """With every term of the model on, and the gradients of them all; then the stand-in's."""
    scans = load_scans({"simulated": SMOOTH | {"reflections": 4, "raw": {}}, "material": "Au"})
    radius = np.linalg.norm(voxel_centres((46, 46, 46), 1), axis=-1)
    alpha = np.where(radius <= 23, (21 - radius).clip(-2, 2), OUTSIDE).astype(np.float32)
    fit = Fit(alpha, np.zeros((3, *alpha.shape), np.float32), 12.0, [{} for _ in scans.scans])
    fit = with_terms(fit, TERMS, scans, Solver())
    problem, batch, rounds = Problem(scans, fit, Solver(), device), list(range(len(scans.scans))), []
    state = problem.unknowns(fit)
    for _ in range(9):
        with side_by_side(device, len(batch)) as each:
            single, long = (Gradients(problem, batch, set(problem.all_terms), n > 1, each) for n in (1, 9))
            exact = seconds(partial(single, state, no_priors), device)
            long(state, no_priors)
            cheap = seconds(partial(long, state, no_priors), device)
        rounds.append(np.array([exact, cheap]) / len(batch) / unit())
    exact, cheap = np.median(rounds, axis=0)
    print(f"with {', '.join(fit.terms[0])}: {exact:.3g} units a scan side by side; the stand-in {cheap:.3g}")


def no_priors(unknowns: dict) -> torch.Tensor:
    return 0 * unknowns["alpha"].sum()


def run_all(each: Callable, function: Callable, items: list) -> list:
    return list(each(function, items))


def fits(device: torch.device) -> None:
    """In this process, from the cropped scans to the result."""
    for name, simulated in (("smooth, 5 x 128^3", SMOOTH), ("two screws, 4 x 128^3", SCREWS)):
        scans, before, started = load_scans({"simulated": simulated}), unit(), time.perf_counter()
        result = reconstruct(scans, device=str(device))
        taken, pair = time.perf_counter() - started, (before + unit()) / 2
        print(f"fit of {name}: {taken / pair:.0f} units ({taken:.1f} s), converged {result.converged}")


def run(name: str, sample: dict, folder: Path, device: torch.device) -> None:
    """The whole command, and the memory of its largest process."""
    folder.mkdir(exist_ok=True)
    (folder / "config.yaml").write_text(
        yaml.safe_dump({"device": str(device), "samples": {"crystal": sample}})
    )
    quiet = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    if "simulated" in sample:  # making the data is not part of reconstructing it
        subprocess.run([*COMMAND, "results/crystal/stages/loaded.zarr"], check=True, **quiet)
    before, started, memory = unit(), time.perf_counter(), 0
    process = psutil.Popen([*COMMAND, "reconstruct"], **quiet)
    while process.poll() is None:
        try:
            memory = max([memory, *(child.memory_info().rss for child in process.children(recursive=True))])
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.2)
    taken, pair = time.perf_counter() - started, (before + unit()) / 2
    result = open_result(folder / "results" / "crystal")
    box = " x ".join(map(str, result.density.shape))
    print(
        f"{name}: {taken / pair:.0f} units ({taken:.0f} s), {memory / 1e9:.2f} GB, "
        f"box {box}, converged {result.converged}"
    )


def runs(device: torch.device) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        run("smooth, 5 x 128^3", {"simulated": SMOOTH}, Path(scratch, "smooth"), device)
        run("two screws, 4 x 128^3", {"simulated": SCREWS}, Path(scratch, "screws"), device)
        raw = write_raw(Path(scratch, "sic"), SIC, [3.073, 3.073, 10.053, 90, 90, 120])
        run("raw SiC, 6 x 80 x 256 x 256", raw, Path(scratch, "sic"), device)


def large(device: torch.device) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        run("large, 8 x 256^3", {"simulated": LARGE, "grid": {"voxel_nm": 5.2}}, Path(scratch), device)


def planning(_: torch.device) -> None:
    """Beside plain Snakemake with as many jobs, each of which has one input and one output."""
    with tempfile.TemporaryDirectory() as scratch:
        samples = {f"s{seed}": {"simulated": {"seed": seed}} for seed in range(200)}
        Path(scratch, "config.yaml").write_text(yaml.safe_dump({"samples": samples}))
        call = partial(subprocess.run, cwd=scratch, check=True, capture_output=True, text=True)
        plain = [Path(sys.executable).with_name("snakemake"), "--cores", "2", "--scheduler", "greedy"]
        for target in ("reconstruct", "all"):
            jobs = int(re.search(r"^total +(\d+)", call([*COMMAND, "--dry-run", target]).stdout, re.M)[1])
            Path(scratch, "Snakefile").write_text(bare_workflow(len(samples), jobs // len(samples)))
            commands = [*COMMAND, target], [*COMMAND, target, "--quiet"], plain
            ours, quiet, bare = (median_seconds(partial(call, [*c, "--dry-run"]), 3) for c in commands)
            print(
                f"planning `{target}`, {jobs} jobs: {ours:.1f} s, {quiet:.1f} s quiet; bare jobs {bare:.1f} s"
            )


def bare_workflow(samples: int, stages: int) -> str:
    rules = [f'rule all:\n    input: expand("{{s}}/{stages - 1}", s=range({samples}))\n']
    for n in range(stages):
        before = [f"{{s}}/{n - 1}"] if n else []
        rules.append(f'rule:\n    input: {before}\n    output: "{{s}}/{n}"\n    shell: "true"\n')
    return "".join(rules)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (gradient, terms, fits, runs, large, planning)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts)[:3])
    parser.add_argument("--device", default="cpu", help="cpu (the default), auto, cuda or cuda:N")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}")
    torch.set_num_threads(2)
    keep_freed_memory()  # as the jobs do
    chosen = choose_device(options.device)
    print(f"on {device_name(chosen)}")
    for name in options.parts:
        parts[name](chosen)
