"""A paragraph for a paper's methods, with this run's settings and what to cite."""

from typing import Any

from .numbers import indices, shown
from .prose import listing

CITATION = (
    'S. Maddali et al., "A differentiable forward model for the concurrent, multi-peak Bragg coherent x-ray '
    'diffraction imaging problem", arXiv:2208.00970 (2022).'
)


def methods_text(
    summary: dict[str, Any], details: dict[str, Any], config: dict[str, Any], version: str
) -> str:
    """`details` is the experiment's, and `config` the sample's with all defaults filled in."""
    main = [summary["trust"][key] for key in ("shape", "size", "strain")]
    sentences = [
        *_fit(summary, details, config, version),
        *_errors(summary),
        *_analysis(summary),
        "Not converged." * (not summary["converged"]),
        *dict.fromkeys(each["why"] for each in main if each["grade"] != "good"),
    ]
    return " ".join(filter(None, sentences)) + f"\n\n[1] {CITATION}\n"


def _fit(summary: dict[str, Any], details: dict[str, Any], config: dict[str, Any], version: str) -> list[str]:
    reflections = list(dict.fromkeys(indices(s["hkl"]) for s in summary["scans"]))
    energies = sorted({f"{s['energy_kev']:.4g}" for s in details.get("scans", []) if "energy_kev" in s})
    terms = [term["title"][0].lower() + term["title"][1:] for term in summary["terms"] if term["kept"]]
    strengths, epochs = summary["strengths"], len(config["plan"])
    several, kind = len(summary["scans"]) > 1, "simulated " * (summary["source"] == "simulated")
    began = (
        "an earlier result and from " * bool(config.get("start_from"))
        + f"random starts (seed {config['seed']}), and ran in {epochs} epoch{'s' * (epochs > 1)}"
    )
    return [
        (f"{kind}scans" if several else f"a {kind}scan").capitalize() + f" of the {listing(reflections)} "
        f"reflection{'s' * (len(reflections) > 1)}{f' at {listing(energies)} keV' * bool(energies)} "
        f"{'were' if several else 'was'} fitted with mrbcdi {version}, which optimises one differentiable "
        "kinematic model of density and displacement against all counts [1], on cubic voxels of "
        f"{shown(summary['voxel_nm'])} nm.",
        "The fit went on from that of the series' first state."
        if summary["followed"]
        else f"The fit began from {began}.",
        f"The model also held: {'; '.join(terms)}." * bool(terms),
        strengths
        and f"The prior on the displacement's smoothness had a strength of {shown(strengths['smoothness'])}"
        f"{', and another favoured elastic equilibrium' * bool(strengths['equilibrium'])}.",
    ]


def _errors(summary: dict[str, Any]) -> list[str]:
    names = summary["direction_names"]
    each = "a component of the" if len(names) > 1 else "the"
    return [
        f"The displacement is determined only along {listing(names)}." * (len(names) < 3),
        summary["trust"]["hand"]["why"] * summary["converged"],
        "Standard errors come from separate fits to two random halves of the photons and from the residual. "
        f"In the interior they are {shown(summary['displacement_sd_pm'], 2)} pm for {each} "
        f"displacement and {shown(summary['strain_sd'], 2)} for {each} strain.",
        f"The resolution is {shown(summary['resolution_nm'], 2)} nm (full period)"
        + (
            " or better, the limit of the grid."
            if summary["resolution_is_bound"]
            else ", the coarsest of Fourier shell correlation, transfer function and edge width."
        ),
        "Strains are given relative to the crystal's mean." * summary["mean_removed"],
    ]


def _analysis(summary: dict[str, Any]) -> list[str]:
    return [
        "Facets are the flat parts of a mesh at half the body's density. Their strain is the mean over the "
        "outermost voxel's depth, clear of edges and corners." * bool(summary["facets"]),
        f"Stress follows from Hooke's law. {summary['stress']['note']}"
        * (summary["stress"]["rms_mpa"] is not None),
    ]
