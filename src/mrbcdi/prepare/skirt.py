"""Where a second crystal's fringes spoil a scan. By Porod's law, each pattern falls as 1 / distance^4.

A search would put them into the crystal as kinks, which no later mask undoes.
"""

import numpy as np

SKIRT = 0.05  # tuned; of the crystal's own counts. A fit takes up a higher skirt as strain, and hides it


def under_skirt(
    axes: list[np.ndarray], steps: np.ndarray, peak: np.ndarray, rival: np.ndarray, share: float
) -> np.ndarray:
    """The voxels at these places that a rival with this share of the photons spoils."""

    def squared_distance(centre: np.ndarray) -> np.ndarray:
        a, b, c = np.ix_(*((axis - x).astype(np.float32) for axis, x in zip(axes, centre, strict=True)))
        return np.sum([(x * a + y * b + z * c) ** 2 for x, y, z in steps.tolist()], 0)

    return squared_distance(rival) < (share / SKIRT) ** 0.5 * squared_distance(peak)
