"""The paper's figures by name, as the workflow needs them while it plans."""

PHASED = ("gold", "screws")  # the crystals that conventional phase retrieval is tried on

_GOLD_SUBJECTS = ("density", "displacement", "metrics", "diffraction", "phase_retrieval")
_SIC_SUBJECTS = ("loss", "density", "displacement", "isosurfaces", "diffraction")
CRYSTAL_FIGURES = (
    *(f"{crystal}_{subject}" for crystal in PHASED for subject in _GOLD_SUBJECTS),
    *(f"sic_{subject}" for subject in _SIC_SUBJECTS),
)
SKETCHES = (  # each has a function <name>_figure in `sketches` or `demonstrations`
    "geometry",
    "activation",
    "bulk_resampling",
    "shear_resampling",
    "rotation_resampling",
    "orthogonality",
    "exaggerated_resampling",
    "fourier_against_linear",
)
FIGURES = (*SKETCHES[:2], *CRYSTAL_FIGURES, *SKETCHES[2:])
"""In the paper's order."""
