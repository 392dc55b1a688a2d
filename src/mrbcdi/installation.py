"""`mrbcdi check`: whether this installation and its device compute what they should, and how fast."""

import platform
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from .api import reconstruct
from .config.simulated import Simulated
from .data import Scan, voxel_centres
from .errors import MrbcdiError
from .model.misfit import ScanMisfit
from .model.view import View
from .pipeline.gpus import count_gpus
from .pipeline.memory import keep_freed_memory
from .provenance import versions
from .simulate.scans import simulate
from .solve.device import choose_device, device_name, other_build
from .validate import compare_result

USUAL = Simulated(size_nm=500, oversampling=3.07, reflections=1)
SMALL = Simulated(size_nm=200, window=(36, 36, 36), oversampling=2.5, reflections=4)
BOX, VOXEL_NM = (46, 46, 46), 12.0
FIELD_ERROR, GRADIENT_ERROR = 1e-2, 1e-4  # rms, relative; TF32's rounding is 3e-4 in each factor
OVERLAP, U_PM = 0.9, 1.0


def check(name: str, say: Callable[[str], None]) -> str:
    """Each line goes to `say` as it is known. Raises if anything is wrong."""
    say(", ".join(f"{package} {version}" for package, version in versions().items()))
    say(f"{platform.system()} on {platform.machine()}, {torch.get_num_threads()} threads")
    device, cpu = choose_device(name), torch.device("cpu")
    if name == "auto" and count_gpus() and not torch.cuda.device_count():
        say(f"There is a GPU that torch does not see. {other_build()}")
    keep_freed_memory()
    failed = []

    def judge(what: str, figures: str, good: bool) -> None:
        say(f"{'ok   ' if good else 'WRONG'} {what}: {figures}")
        failed.extend([what] * (not good))

    (scan,), ball = simulate(USUAL)[1].scans, np.linalg.norm(voxel_centres(BOX, 1), axis=-1) <= BOX[0] / 2
    wave = torch.randn(BOX, dtype=torch.complex64, generator=torch.Generator().manual_seed(0))
    wave, gradients = wave * torch.from_numpy(ball), {}
    for each in dict.fromkeys([cpu, device]):
        view, label = View(scan, VOXEL_NM, ball, each, whole=False), device_name(each)
        error = _against_the_sum(view, wave)
        judge(f"far field on {label}", f"{error:.1e} from the direct sum", error < FIELD_ERROR)
        evaluate = partial(_gradient, ScanMisfit(view, "poisson"), wave.to(each))
        gradients[each] = evaluate()
        say(f"      gradient on {label}: {1e3 * median_seconds(evaluate):.1f} ms for a scan of 128^3")
    if device != cpu:
        error = float((gradients[device] - gradients[cpu]).norm() / gradients[cpu].norm())
        judge(f"gradient on {label}", f"{error:.1e} from the CPU's", error < GRADIENT_ERROR)

    (crystal, scans), started = simulate(SMALL), time.perf_counter()
    result = reconstruct(scans, device=str(device), search={"starts": 1})
    seconds, true = time.perf_counter() - started, compare_result(crystal, result)
    figures = f"overlap {true.overlap:.3f} and u within {true.u_pm:.2f} pm, in {seconds:.1f} s"
    good = result.converged and true.overlap > OVERLAP and true.u_pm < U_PM
    judge(f"a small crystal on {label}", figures, good)
    if failed:
        raise MrbcdiError(f"do not trust this installation. Wrong: {'; '.join(failed)}")
    return f"mrbcdi works on {label}."


def _against_the_sum(view: View, wave: torch.Tensor) -> float:
    """At 100 voxels of the window."""
    window: Scan = view.window
    at = np.random.default_rng(0).choice(np.argwhere(view.in_band()), 100).T
    q = window.steps @ [axis[index] for axis, index in zip(window.axes, at, strict=True)]
    true = wave.numpy()[view.envelope] @ np.exp(-2j * np.pi * view.box.x @ q)
    found = torch.complex(*view.operator(wave.to(view.device))).cpu().numpy()[tuple(at)]
    return float(np.linalg.norm(found - true) / np.linalg.norm(true))


def _gradient(misfit: ScanMisfit, wave: torch.Tensor) -> torch.Tensor:
    """On the host, so that a GPU's work is over."""
    return misfit.evaluate(wave, {})[1].cpu()


def median_seconds(work: Callable[[], object], repeats: int = 9) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return float(np.median(times))
