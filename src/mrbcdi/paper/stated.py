"""What the paper states. Nothing here enters a result of ours, except the basis of its worked example."""

import numpy as np

EXAMPLE_BASIS = np.array([[12.72, 0, 0], [0, 12.72, 0], [3.21, 2.70, 11.87]])  # nm

EDGE_NM, RETRIEVED_EDGE_NM, LOSS = 23, 39.8, 1
EXAMPLE_VOXEL = "12.43 nm"
STATED: dict[str, dict[str, str]] = {
    "gold": {
        "span": "39, 39, 40",
        "peak counts": "100,000",
        "unknowns": "389,349",
        "overdetermination": "about 27",
        "loss": f"about {LOSS}",
        "residuals": "mostly near 0",
        "edge": f"{EDGE_NM} nm",
        "retrieved edge": f"{RETRIEVED_EDGE_NM} nm",
        "time": "about 2 hours on a P100",
        "retrieval time": "0.5 s on a P100",
    },
    "screws": {
        "burgers": "a/√3, a/√8, with a = 0.4078 nm",
        "peak counts": "100,000",
        "unknowns": "256,004",
        "solved": "“abject failure”",
        "time": "about 3.5 hours on a P100",
    },
    "perfect-screws": {},
    "sic": {"peak counts": "40,980; 16,072; 32,661; 14,577; 34,123; 7,805"},
}


def example_voxel_nm() -> float:
    """The cubic voxel with the volume of one of the example's."""
    return float(np.cbrt(np.linalg.det(EXAMPLE_BASIS)))
