"""A fit's model of each scan, and the counts that it expects."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ..data import Experiment, Fit, Scan
from . import forward
from .operator import FastOperator
from .parts import intensity_of, reordered
from .terms import TERMS, Term
from .view import BAND, View

CPU = torch.device("cpu")


def set_up(
    scan: Scan,
    fit: Fit,
    values: dict[str, np.ndarray],
    device: torch.device = CPU,
    operator: str = "fast",
    slabs: bool = False,
    band: float = BAND,
) -> tuple[View, forward.Terms]:
    """The view that these terms need, and the terms."""
    kinds, steps = [kind for kind in TERMS if kind.name in values], scan.steps
    for kind in kinds:
        steps = kind.on_steps(values[kind.name], scan, steps)
    resampled = any(kind.acts("on_sampling") for kind in kinds)
    view = View(scan, fit.voxel_nm, fit.envelope, device, not slabs, operator, resampled, steps, band)
    terms = [kind(view, fit, values[kind.name]) for kind in kinds]
    return view, {term: view.g.new_tensor(term.as_fitted(values[term.name])) for term in terms}


def wave_of(view: View, fit: Fit, terms: forward.Terms) -> Tensor:
    """With a scale of 1."""
    density, u = view.listed(fit.density), view.listed(fit.u)
    return forward.wave(view, density, u, view.g.new_ones(()), terms)


def is_ideal(view: View, terms: Iterable[Term]) -> bool:
    """Whether no term acts past the far field."""
    return not view.sampler and not any(term.acts("on_pattern") for term in terms)


def intensity(view: View, wave: Tensor, terms: forward.Terms) -> np.ndarray:
    """`pattern_of`, on the host."""
    return pattern_of(view, wave, terms).cpu().numpy()


def pattern_of(view: View, wave: Tensor, terms: forward.Terms) -> Tensor:
    """`forward.pattern` of a wave. An ideal view in slabs never holds its whole field."""
    seen = forward.as_seen(view, wave, terms)
    if len(view.regions) == 1 or not is_ideal(view, terms):
        return _as_counts_lie(view, forward.pattern(view, forward.far_field(view, seen), terms))
    assert isinstance(view.operator, FastOperator)
    whole = view.g.new_zeros(view.used.shape)
    for region, field in zip(view.regions, view.operator.by_slab(seen), strict=True):
        whole[region] = reordered(intensity_of(field).mul_(view.sharpening_on(region)), view.back)
    return whole


def _as_counts_lie(view: View, pattern: Tensor) -> Tensor:
    """Laid out in memory as the scan's counts are."""
    return reordered(pattern.permute(view.operator.order), view.back).contiguous()


def darkness(view: View, terms: forward.Terms) -> np.ndarray:
    """The intensity that would be recorded without the crystal."""
    if not any(term.acts("on_pattern") for term in terms):
        return np.zeros((), np.float32)
    nothing = view.tensor(np.zeros(view.used.shape, np.float32))
    return _as_counts_lie(view, forward.recording(terms).of(nothing, view.operator.order)).cpu().numpy()


def scaled_counts(view: View, wave: Tensor, terms: forward.Terms) -> tuple[np.ndarray, np.ndarray, float]:
    """The wave's counts and the dark ones, and the factor on the first that made the totals agree."""
    gain = view.gain
    dark = gain * darkness(view, terms)
    signal = (gain * intensity(view, wave, terms) - dark).clip(0)
    scale = max(float(view.photons - dark.sum(dtype=float)), 1) / float(signal.sum(dtype=float))
    return scale * signal, dark, scale


def predict(experiment: Experiment, fit: Fit) -> list[tuple[Scan, np.ndarray]]:
    """For each scan: its fitted window, with the unfitted voxels masked, and the expected counts there.

    Each scale is set so that the totals agree, so a scan need not have taken part in the fit.
    """
    results = []
    for scan, values in zip(experiment.masked(fit.strays).scans, fit.terms, strict=True):
        view, terms = set_up(scan, fit, values, slabs=True)
        signal, dark, _ = scaled_counts(view, wave_of(view, fit, terms), terms)
        results.append((replace(view.window, mask=~view.used), signal + dark))
    return results
