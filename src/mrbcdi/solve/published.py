"""An epoch as the paper runs it. Adam, with one constant rate for alpha, u in nm and chi, minimises

    sum_i mean_n (chi_i |F_i[n]| - sqrt(I_i[n]))^2  +  coupling * mean |grad alpha|

where F is the orthonormal DFT of the wave on the scan's conjugate grid. The rate and the coupling
hold only on this scale.

The paper's resampling keeps all the wave's energy inside the window, where ours fits a ball of the
spectrum. The rest therefore counts as measured dark: were it free, noise in u could hide a voxel.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy import fft, ndimage
from torch import Tensor

from ..config.solver import Epoch, Published
from ..data import OUTSIDE, Experiment, Fit, Strengths
from ..errors import MrbcdiError
from ..lattice import cell_axes
from ..model import forward
from ..model.parts import gradients, leaf
from ..model.view import View
from .device import choose_device
from .fitting import Fitting
from .grid import SLACK_VOXELS, cube, regrid, voxel_for
from .loop import Adam, run_loop, with_moments
from .problem import Problem, State

log = logging.getLogger("mrbcdi")

UNKNOWNS = ["alpha", "u", "chi"]


def published_start(experiment: Experiment, epoch: Epoch, fitting: Fitting) -> Fit:
    """One attempt, from the paper's cube."""
    start = cube(fitting.geometry, len(experiment.scans), voxel_for(epoch, fitting.geometry))
    return published_epoch(experiment, start, epoch, fitting)


def published_epoch(experiment: Experiment, start: Fit, epoch: Epoch, fitting: Fitting) -> Fit:
    """Carry `start` on in its own box, then filter u."""
    assert epoch.published
    if (voxel_nm := voxel_for(epoch, fitting.geometry)) != start.voxel_nm:
        start = regrid(start, experiment.g, voxel_nm, SLACK_VOXELS * max(voxel_nm, start.voxel_nm))
    solver = fitting.solver.model_copy(update={"loss": "amplitude"})
    problem = Problem(experiment, start, solver, choose_device(fitting.device), "hold")
    optimiser = PublishedOptimiser(problem, experiment, start, epoch.published)
    first = with_moments(optimiser.first, UNKNOWNS, epoch.minibatches * epoch.iterations)
    state = run_loop(problem, first, optimiser.iterate, epoch, [len(start.losses)], fitting)

    u = ndimage.median_filter(state["u"].cpu().numpy(), epoch.published.median_voxels, axes=(1, 2, 3))
    last = optimiser.unknowns(state | {"u": problem.tensor(u)}) | {"losses": state["losses"]}
    fit = problem.result(start, last)
    log.info("misfit %.2g above noise", fit.excess)
    return replace(fit, strengths=Strengths(0, 0))


class PublishedOptimiser:
    """The paper's unknowns and their update, on top of a `Problem` with the amplitude loss."""

    def __init__(self, problem: Problem, experiment: Experiment, start: Fit, method: Published) -> None:
        self.problem, self.method, self.held = problem, method, problem.unknowns(start)
        self.voxels = np.array([scan.counts.size for scan in experiment.scans])
        # The paper's sum runs over the conjugate grid and is divided by sqrt(voxels); ours runs over the box.
        self.chi_unit = problem.tensor(np.sqrt(self.voxels) * [view.cell for view in problem.views])
        cell = experiment.orientation @ cell_axes(experiment.lattice)
        self.cell, self.to_fractions = problem.tensor(cell), problem.tensor(np.linalg.inv(cell))
        self.unfitted = [problem.tensor(_unfitted(view)) for view in problem.views]

        free = start.envelope & (start.density >= (method.interior or 0))
        if not free.any():
            raise MrbcdiError(f"plan: no voxel's density is above published.interior, {method.interior}")
        self.free, density = problem.tensor(free), problem.density(self.held)
        chi = (self.held["scale"] / density.square().sum()).sqrt() / self.chi_unit  # from the total energy
        self.first = {"alpha": problem.tensor(start.alpha), "u": problem.tensor(start.u), "chi": chi}

    def unknowns(self, state: State) -> State:
        """The same model in the problem's terms."""
        scale = (state["chi"] * self.chi_unit).square() * self.problem.density(state).square().sum()
        phase = torch.tensordot(self.problem.from_u, state["u"], 1)
        return self.held | {"alpha": state["alpha"], "phase": phase, "scale": scale}

    def share(self, state: State, scan: int | None) -> Tensor:
        """One scan's share of the loss, or the regulariser."""
        if scan is None:
            variation = torch.stack([state["alpha"].diff(dim=axis).abs().mean() for axis in range(3)]).sum()
            return self.method.total_variation * variation
        terms, chi = self.problem.values(self.held, scan), state["chi"][scan] * self.chi_unit[scan]
        view, density = self.problem.views[scan], self.problem.density(state)
        wave = forward.wave(view, view.box.listed(density), view.box.listed(state["u"]), chi, terms)
        misfit = self.problem.misfits[scan](wave, terms) / 2
        return (misfit + _Energy.apply(view.box.filled(wave), self.unfitted[scan])) / int(self.voxels[scan])

    def iterate(self, state: State, batch: list[int], each: Callable = map) -> None:
        """One step, in place."""

        def with_gradients(scan: int | None) -> tuple[Tensor, ...]:
            leaves = {name: leaf(state[name]) for name in UNKNOWNS}
            value = self.share(leaves, scan)
            return value.detach(), *gradients(value, leaves).values()

        values, *parts = zip(*each(with_gradients, [*batch, None]), strict=True)
        squares = sum(int(self.voxels[scan]) * value for scan, value in zip(batch, values[:-1], strict=True))
        state["losses"][int(state["done"].add_(1)) - 1] = squares / float(self.problem.photons[batch].sum())
        for name, part in zip(UNKNOWNS, parts, strict=True):
            gradient = sum(part[1:], part[0]) * (1 if name == "chi" else self.free)
            Adam().step(state, name, gradient, self.method.learning_rate)
        state["alpha"].clamp_(min=OUTSIDE + 1)  # any lower, and a voxel would count as outside the box
        if self.method.clamp:
            fractions = torch.tensordot(self.to_fractions, state["u"], 1)
            state["u"] -= self.free * torch.tensordot(self.cell, fractions - fractions.clamp(-0.5, 0.5), 1)


def _unfitted(view: View) -> np.ndarray:
    """For each frequency of the box beyond the ball or the window, the scan's voxels that it stands for."""
    frequencies = [np.fft.fftfreq(fft.next_fast_len(n, real=True)) for n in view.envelope.shape]
    cycles = np.stack(np.meshgrid(*frequencies, indexing="ij"), -1)
    position = cycles @ np.linalg.inv(view.voxel_nm * view.scan.steps).T
    low, high = np.transpose([(axis[0] - 0.5, axis[-1] + 0.5) for axis in view.window.axes])
    beyond = (np.linalg.norm(cycles, axis=-1) > 0.5) | ((position < low) | (position > high)).any(-1)
    return beyond / (beyond.size * view.cell)


class _Energy(torch.autograd.Function):
    """sum weight |DFT of the wave|^2, in half the time that autograd takes."""

    @staticmethod
    def forward(ctx: Any, wave: Tensor, weight: Tensor) -> Tensor:
        filtered = torch.fft.ifftn(torch.fft.fftn(wave, weight.shape).mul_(weight), norm="forward")
        filtered = filtered[*map(slice, wave.shape)].contiguous()
        ctx.save_for_backward(filtered)
        return torch.vdot(wave.ravel(), filtered.ravel()).real

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor, None]:
        return 2 * outer[0] * ctx.saved_tensors[0], None
