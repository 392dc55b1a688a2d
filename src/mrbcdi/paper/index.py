"""`results/paper/index.html`: each published number beside ours, and all figures."""

from collections.abc import Mapping
from pathlib import Path

from ..report.page import embedded, template
from .numbers import Outcome, findings, rows
from .scores import SOLVED_OVERLAP, SOLVED_RADIANS
from .stated import EXAMPLE_VOXEL, example_voxel_nm

TITLES = {
    "gold": "Gold without dislocations",
    "screws": "Gold with two screws",
    "perfect-screws": "Gold with two perfect screws, which the paper does not have",
    "sic": "SiC",
}
CAPTIONS = {
    "geometry": "The diffractometer in a Bragg condition, with the lab's frame s and the detector's k.",
    "activation": "The density as a function of alpha. Every fit uses the bold curve.",
    "density": "The density in the box's central slices.",
    "displacement": "The components of u.",
    "metrics": "The loss, with each new epoch marked in red, and histograms of all components of u.",
    "diffraction": "The detector's frame at each peak, and the fit's. Grey is not fitted.",
    "phase_retrieval": "Amplitudes from phasing each scan by itself, on a sheared grid with these steps.",
    "loss": "The loss, with each new epoch marked in red.",
    "isosurfaces": "The surface at a density of 0.65, coloured by u, and a sketch of the etched particle.",
    "bulk_resampling": "Bulk resampling to the steps of the paper's example. Arrows show the change.",
    "shear_resampling": "The shear of the same example. A dot comes out of the page, and a cross goes in.",
    "rotation_resampling": "Rotation by three shears.",
    "orthogonality": "The two angles that give a basis's mutual orthogonality.",
    "exaggerated_resampling": "The phase after bulk resampling in steps of 1, 1.5 and 0.75 voxels.",
    "fourier_against_linear": "Three screws turned by 30°, and compared with the turned continuous crystal: "
    "the wave's error in the interior, and the far field's intensity from 0.25 to 0.5 cycles per voxel.",
}
MORE = {
    "gold_density": "The edge is measured along the dashed line.",
    "gold_metrics": "Last, the error function fitted to the edge.",
    "gold_phase_retrieval": "Below, the first scan enlarged, and its edge.",
    "sic_density": "It is masked below 0.1, and the red line is at 0.65.",
}
WITH_TRUTH = {
    "screws_density": "Arrows point at the true cores.",
    "screws_displacement": "Circles mark each slice's largest residual. A block that differs from the truth "
    "is shifted by a vector that changes no phase in these reflections, since diffraction does not tell "
    "where such a jump lies.",
    "screws_metrics": "The residuals leave out those shifts.",
}


def render_paper(outcomes: dict[str, Outcome], figures: Mapping[str, str | Path]) -> str:
    sources = {
        crystal: "from file" if not outcome.study.truth else "simulated" + " stand-in" * (crystal == "sic")
        for crystal, outcome in outcomes.items()
    }

    def caption(name: str) -> str:
        crystal, _, subject = name.partition("_")
        if crystal not in TITLES:
            return CAPTIONS[name]
        more = (MORE | WITH_TRUTH if outcomes[crystal].study.truth else MORE).get(name, "")
        if subject in ("displacement", "isosurfaces") and outcomes[crystal].study.without_mean_gradient:
            more += " The mean gradient of u is left out, since the peaks' positions were fitted."
        return f"{TITLES[crystal]} ({sources[crystal]}). {CAPTIONS[subject]} {more}".strip()

    return template(Path(__file__).with_name("index.html")).render(
        embedded(figures),
        figures=list(figures),
        captions={name: caption(name) for name in figures},
        outcomes=outcomes,
        titles=TITLES,
        sources=sources,
        tables={crystal: rows(crystal, outcome) for crystal, outcome in outcomes.items()},
        findings=findings(outcomes),
        example=(EXAMPLE_VOXEL, f"{example_voxel_nm():.2f} nm"),
        solved_overlap=SOLVED_OVERLAP,
        solved_radians=SOLVED_RADIANS,
    )
