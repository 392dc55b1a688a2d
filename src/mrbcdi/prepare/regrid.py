"""A pattern on an even grid without gaps, for its autocorrelation. The fit never sees these values.

Gaps and uneven steps streak a Fourier transform, so that the crystal seems larger than it is. Lines are
interpolated with the spectrum that they share, which narrows to the crystal's own as the streaks go.
"""

import numpy as np

UNEVEN = 0.02  # steps; a smaller error leaves no streak that counts
HIDDEN = 0.005  # of the photons, the same
ROUNDS = 12
DAMPING = 1e-4  # the variance that the interpolation takes for noise, over the pattern's


def even(axis: np.ndarray) -> np.ndarray:
    return np.linspace(axis[0], axis[-1], len(axis))


def is_hidden(pattern: np.ndarray, mask: np.ndarray) -> bool:
    return bool(pattern[mask].sum() > HIDDEN * pattern.sum())


def regridded(pattern: np.ndarray, mask: np.ndarray, axes: list[np.ndarray]) -> np.ndarray:
    """At the `even` places of each axis. `pattern` holds a rough guess where it is masked."""
    pattern = pattern.copy()
    if is_hidden(pattern, mask):
        shares = np.array(
            np.broadcast_arrays(*(mask.mean(axis, np.float32, keepdims=True) for axis in range(3)))
        )
        shortest = np.where(
            mask & (shares.min(0) < 0.5), shares.argmin(0), -1
        )  # the axis to cross a gap along
        for axis, places in enumerate(axes):
            lines, unknown, wanted = (np.moveaxis(a, axis, -1) for a in (pattern, mask, shortest == axis))
            if (crossing := wanted.any(-1)).any():
                lines[wanted] = _bridged(lines[crossing], unknown[crossing], places)[wanted[crossing]]
    for axis, places in enumerate(axes):
        if np.abs(places - even(places)).max() > UNEVEN:
            lines = np.moveaxis(pattern, axis, -1)
            lines[...] = lines @ _evening(lines.reshape(-1, len(places)), places)
    return pattern


def _bridged(lines: np.ndarray, unknown: np.ndarray, places: np.ndarray) -> np.ndarray:
    gaps, which = np.unique(unknown, axis=0, return_inverse=True)
    waves, lines = _waves(places, places), lines.astype(float)
    for _ in range(ROUNDS):
        precision = np.linalg.inv(_damped(_correlation(waves, _power(lines.T @ lines, waves), waves)))
        for index, gap in enumerate(gaps):
            weights = np.linalg.solve(precision[np.ix_(gap, gap)], -precision[np.ix_(gap, ~gap)])
            lines[np.ix_(which == index, gap)] = lines[np.ix_(which == index, ~gap)] @ weights.T
    return lines


def _evening(lines: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The matrix that takes lines from these places to even ones."""
    here, there, products = (
        _waves(places, places),
        _waves(even(places), places),
        lines.T.astype(float) @ lines,
    )
    matrix = np.array([np.interp(even(places), places, row) for row in np.eye(len(places))])
    for _ in range(ROUNDS):
        power = _power(matrix.T @ products @ matrix, there)
        matrix = np.linalg.solve(_damped(_correlation(here, power, here)), _correlation(here, power, there))
    return matrix


def _waves(places: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """At these places, a column for each frequency that the axis can hold."""
    return np.exp(2j * np.pi * np.outer(places, np.fft.fftfreq(2 * len(axis), np.diff(axis).mean())))


def _power(products: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """The spectrum of lines whose values have these sums of products."""
    return (waves.conj() * (products @ waves)).sum(0).real


def _correlation(first: np.ndarray, power: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first * power @ second.conj().T).real / power.sum()


def _damped(correlation: np.ndarray) -> np.ndarray:
    return correlation + DAMPING * np.eye(len(correlation))
