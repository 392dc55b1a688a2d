"""The experiment, from the crystal to the counts of one scan, in plain differentiable torch.

Lengths are in nm, and reciprocal lengths in 1/nm without 2 pi. An ideal instrument needs only the equations
below. Every other physical effect is a term (see `terms`), which acts at one of four places:

    on_wave      inside the crystal                     refraction, a focused beam
    on_vectors   on where the pixels look               the Ewald sphere, the detector's distance
    on_sampling  on what each voxel of the scan covers  coherence, a frame's angle, binning
    on_pattern   on what it records                     background, a frame's flux

A `wave` is a list of the envelope's voxels (see `Box`). Once it is `seen`, it fills the box.
"""

import torch
from torch import Tensor

from .parts import intensity_of, polar
from .recording import Recording
from .separable import separable
from .terms import Term
from .view import View
from .warp import Shift

Terms = dict[Term, Tensor]
"""The terms that are on for a scan, in order, each with the value of its unknowns."""


def density(alpha: Tensor, envelope: Tensor) -> Tensor:
    """The crystal is a density A = (1 + tanh alpha) / 2 and a displacement u, which all scans share."""
    return torch.sigmoid(2 * alpha) * envelope


def wave(view: View, density: Tensor, u: Tensor, chi: Tensor, terms: Terms) -> Tensor:
    """What each voxel scatters into the reflection g:  chi A(x) exp(-2 pi i g.u(x)). chi is a scale."""
    amplitude, phase = chi * density, -2 * torch.pi * view.g @ u
    for term, value in terms.items():
        amplitude, phase = term.on_wave(value, amplitude, phase)
    return polar(amplitude, phase)


def as_seen(view: View, wave: Tensor, terms: Terms) -> Tensor:
    """The wave on the box whose far field at q is this one's at q + shift(q), where the pixels truly look."""
    shift, filled = Shift(), view.box.filled(wave)
    for term, value in terms.items():
        shift = term.on_vectors(value, shift)
    return view.box.warp(filled, shift) if shift.bend or shift.linear is not None else filled


def far_field(view: View, seen: Tensor) -> Tensor:
    """F(q) = sum_x seen(x) exp(-2 pi i q.x), on the view's grid of offsets q from the peak.

    Its real and imaginary parts are on the first axis.
    """
    return view.operator(seen)


def pattern(view: View, field: Tensor, terms: Terms) -> Tensor:
    """The intensity |F|^2, as a detector of even efficiency records it in each voxel of the scan."""
    intensity = intensity_of(field) * view.sharpening
    if view.sampler:
        intensity = separable(intensity, sampling_matrices(view, terms), view.operator.order).relu()
    return recording(terms).of(intensity, view.operator.order)


def sampling_matrices(view: View, terms: Terms) -> dict[int, Tensor]:
    """By axis, from the view's grid to what each voxel of the scan covers."""
    assert view.sampler
    sampling = view.sampler.ideal
    for term, value in terms.items():
        sampling = term.on_sampling(value, sampling)
    return view.sampler.matrices(sampling)


def recording(terms: Terms) -> Recording:
    """How the intensity that falls on the window is scaled, and what is added to it."""
    found = Recording()
    for term, value in terms.items():
        found = term.on_pattern(value, found)
    return found


def expected_counts(view: View, wave: Tensor, terms: Terms) -> Tensor:
    """The mean of each voxel's Poisson count. The gain is flat field, monitor and exposure; 0 if not used."""
    return view.tensor(view.gain) * pattern(view, far_field(view, as_seen(view, wave, terms)), terms)
