"""What the paper states. Nothing here enters a result of ours, except the basis of its worked example."""

import numpy as np

EXAMPLE_BASIS = np.array([[12.72, 0, 0], [0, 12.72, 0], [3.21, 2.70, 11.87]])  # nm

EXAMPLE_VOXEL = "12.43 nm"
STATED: dict[str, dict[str, str]] = {
    "gold": {
        "span": "39, 39, 40",
        "peak counts": "100,000",
        "unknowns": "389,349",
        "overdetermination": "about 27",
        "loss": "about 1",
        "residuals": "mostly near 0",
        "edge": "23 nm",
        "retrieved edge": "39.8 nm",
        "solved": "all 5",
        "time": "about 2 hours on a P100",
        "retrieval time": "0.5 s on a P100",
    },
    "screws": {
        "burgers": "a/√3, a/√8",
        "peak counts": "100,000",
        "unknowns": "256,004",
        "solved": "none",
        "time": "about 3.5 hours on a P100",
    },
    "perfect-screws": {},
    "sic": {"peak counts": "40,980; 16,072; 32,661; 14,577; 34,123; 7,805"},
}
EDGE_NM, RETRIEVED_EDGE_NM, LOSS = 23, 39.8, 1


def example_voxel_nm() -> float:
    """The cubic voxel with the volume of one of the example's."""
    return float(np.cbrt(np.linalg.det(EXAMPLE_BASIS)))
