"""Our side of each published number, and the findings that follow from setting them side by side."""

import numpy as np

from .outcome import Outcome, Timing
from .stated import EDGE_NM, LOSS, RETRIEVED_EDGE_NM, STATED

LABELS = {
    "span": "Crystal's span in voxels",
    "burgers": "Burgers vectors' lengths",
    "peak counts": "Brightest voxels' photons",
    "unknowns": "Unknowns in the cube that a published plan fits",
    "overdetermination": "Overdetermination",
    "fitted": "Unknowns and overdetermination in this fit's envelope and band",
    "loss": "Final loss",
    "noise loss": "Of that, from counting noise and from counts beyond the band",
    "overlap": "Overlap with the true shape",
    "residuals": "Residuals of u where the fitted density exceeds 0.5: median size and rms",
    "interior": "Errors of u, strain and density, rms two voxels or more from surface and cores",
    "edge": "Edge resolution along one line",
    "surface edge": "Edge resolution, median over the surface",
    "time": "Run time of the fit, with its starts side by side",
    "retrieved edge": "Phase retrieval: edge resolution along one line",
    "retrieved surface edge": "Phase retrieval: edge resolution, median over surface and scans",
    "solved": "Phase retrieval: scans solved",
    "retrieval time": "Phase retrieval: run time for one scan",
}


def rows(crystal: str, outcome: Outcome) -> list[tuple[str, str, str]]:
    """The quantity, the paper's value and ours."""
    stated, ours = STATED[crystal], _values(outcome)
    return [
        (label, stated.get(key, ""), ours.get(key) or "needs the true crystal")
        for key, label in LABELS.items()
        if key in stated or ours.get(key)
    ]


def findings(outcomes: dict[str, Outcome]) -> list[str]:
    """The paper's claims against this run."""
    gold, screws = outcomes["gold"], outcomes["screws"]
    ours, theirs, counts = gold.study.edge_nm, gold.retrieved_edge_nm, gold.study.counts
    sentences = [
        f"{_stance(ours < theirs)} that the joint fit gives sharper edges than phase retrieval: {ours:.1f} "
        f"against {theirs:.1f} nm over the surface, where the paper has {EDGE_NM} against "
        f"{RETRIEVED_EDGE_NM} nm on one line. An edge's width is no independent resolution: a prior on "
        "the density sharpens it, and so does a tight support.",
        f"{_stance(abs(np.log(counts.loss / LOSS)) < np.log(1.5))} that the final loss is about {LOSS}: "
        f"it is {counts.loss:.2f}, of which counting noise gives {counts.noise_loss:.2f}.",
    ]
    if not gold.study.converged:
        sentences = ["The fit without dislocations did not converge, so its edge and loss test no claim."]
    if screws.study.truth:
        start = f"started from the best of {screws.trials} coarse runs" if screws.trials else "run once"
        sentences.append(
            f"{_stance(not screws.solved)} that phase retrieval fails on the dislocated crystal: {start}, "
            f"it solves {screws.solved} of the {len(screws.scores)} scans."
        )
    return sentences


def _values(outcome: Outcome) -> dict[str, str]:
    study, counts = outcome.study, outcome.study.counts
    values = {
        "peak counts": "; ".join(f"{peak:,.0f}" for peak in counts.peak_counts),
        "unknowns": f"{counts.box_unknowns:,}",
        "overdetermination": f"{counts.measurements / counts.box_unknowns:.1f}",
        "fitted": f"{counts.fitted_unknowns:,} and {counts.fitted_measurements / counts.fitted_unknowns:.1f}",
        "loss": f"{counts.loss:.3f}",
        "noise loss": f"{counts.noise_loss:.3f} and {counts.unfitted_loss:.3f}",
        "edge": study.line.text,
        "surface edge": f"{study.edge_nm:.1f} nm",
        "time": _duration(outcome.time),
    }
    if truth := study.truth:
        values |= {
            "span": ", ".join(f"{span:.1f}" for span in truth.span_voxels),
            "burgers": ", ".join(f"{length:.4f} nm" for length in truth.burgers_nm),
            "overlap": f"{truth.overlap:.3f}",
            "residuals": f"{1e3 * np.nanmedian(np.abs(truth.residuals)):.2f} and "
            f"{1e3 * np.sqrt(np.nanmean(truth.residuals**2)):.2f} pm",
            "interior": f"{truth.interior_u_pm:.2f} pm, {truth.interior_strain:.1e} and "
            f"{truth.interior_density_sd:.3f}",
        }
    if outcome.scores:
        values |= {
            "retrieved edge": outcome.scores[0].line.text,
            "retrieved surface edge": f"{outcome.retrieved_edge_nm:.1f} nm",
            "solved": f"{outcome.solved} of {len(outcome.scores)}" if study.truth else "",
            "retrieval time": _duration(outcome.retrieval_time, len(outcome.scores)),
        }
    return values


def _stance(agreed: bool) -> str:
    return "We agree" if agreed else "We do not find"


def _duration(time: Timing | None, share: int = 1) -> str:
    if time is None:
        return "not recorded"
    seconds = time.seconds / share
    text = f"{seconds:.0f} s" if seconds < 600 else f"{seconds / 60:.0f} min"
    return f"{text} since its last interruption" if time.resumed else text
