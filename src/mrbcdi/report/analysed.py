"""All that the target `all` finds about a sample, for a notebook: made in this process, or read back."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from .. import store
from ..analysis.stress import Stress, measure_stress
from ..analysis.surface import Surface, measure_surface
from ..config.sample import Sample
from ..data import Experiment
from ..prepare.geometry import measure_geometry
from ..result.fields import load_reconstruction
from ..result.finish import finish
from ..result.reconstruction import Reconstruction
from ..result.revised import current_summary, revised
from ..uncertainty.error_bars import ErrorBars
from ..uncertainty.flattening import measure_flattening
from ..uncertainty.halves import Uncertainty, measure_uncertainty
from ..uncertainty.leave_one_out import leave_one_out
from ..uncertainty.patterns import compare_patterns
from .findings import Findings
from .summary import summarise


@dataclass(frozen=True, repr=False)
class Analysed:
    result: Reconstruction
    errors: ErrorBars
    surface: Surface
    stress: Stress
    summary: dict[str, Any]
    """As `summary.json` has it."""

    def __repr__(self) -> str:
        grades = self.summary.get("trust", {}).items()
        lines = [f"{key.replace('_', ' ')}: {each['grade']}. {each['why']}" for key, each in grades]
        return "\n".join([self.summary.get("advice", self.summary["verdict"]), *lines])


def analysed(experiment: Experiment, sample: Sample) -> Analysed:
    """The workflow's stages, in its order."""
    from ..model.predict import predict
    from ..result.earlier import earlier_crystal
    from ..solve.choose import keep_best
    from ..solve.fitting import Fitting
    from ..solve.policy import all_starts, fit_half, refit, run_epochs

    geometry = measure_geometry(experiment, sample.grid)
    fitting = Fitting(geometry, sample.solver, sample.seed, sample.device, substrate=sample.substrate)
    earlier = earlier_crystal(sample.start_from, experiment, geometry) if sample.start_from else None
    starts = dict(enumerate(all_starts(experiment, sample, fitting, earlier), 1))
    start = keep_best(experiment, list(starts.values()))
    fit = run_epochs(experiment, start, sample.plan, fitting)
    result = finish(experiment, geometry, fit, sample.twin)
    halves = [fit_half(experiment, n, start, fit, sample, fitting, starts.get(n), earlier) for n in (1, 2)]
    uncertainty = measure_uncertainty(result, experiment, fit, halves, sample.seed, sample.device)
    again = partial(refit, epochs=sample.plan[1:] or sample.plan, fitting=fitting)
    as_fitted = finish(experiment, geometry, fit) if sample.twin else result
    found = Findings(
        result,
        experiment,
        geometry,
        fit,
        compare_patterns(fit, predict(experiment, fit)),
        uncertainty,
        measure_flattening(experiment, fit, as_fitted, again, sample.seed),
        measure_surface(result, uncertainty.errors),
        measure_stress(result, sample.material, sample.analysis.elastic_gpa, uncertainty.errors),
        leave_one_out=leave_one_out(experiment, start, fit, result, again)
        if sample.analysis.leave_one_out
        else None,
    )
    summary = summarise(found)
    return Analysed(revised(result, summary), uncertainty.errors, found.surface, found.stress, summary)


def read_analysed(folder: Path) -> Analysed | None:
    """None unless the target `all` has been made since the result was."""
    result, stages = folder / "reconstruction.zarr", folder / "stages"
    if not (result.is_dir() and (summary := current_summary(result))):
        return None
    return Analysed(
        revised(load_reconstruction(result), summary),
        store.load(stages / "uncertainty.zarr", Uncertainty).errors,
        store.load(stages / "surface.zarr", Surface),
        store.load(stages / "stress.zarr", Stress),
        summary,
    )
