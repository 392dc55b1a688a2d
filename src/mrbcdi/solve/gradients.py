"""The gradient of a minibatch's misfit and of the priors, from one exact gradient to the next."""

from collections.abc import Callable
from functools import partial, reduce

import torch
from torch import Tensor

from ..model import forward
from ..model.parts import gradients, leaf, with_gradient
from .problem import Problem, State

CRYSTAL = ("density", "u", "chi")


class Gradients:
    """The first call takes each scan's exact gradient. Later ones take a stand-in's, anchored there, and keep
    the first's for the terms past the wave. Of the terms, only those named in `moving` get one.
    """

    def __init__(
        self, problem: Problem, batch: list[int], moving: set[str], is_long: bool, each: Callable
    ) -> None:
        self.problem, self.batch, self.moving, self.each = problem, batch, moving, each
        self.stand_ins = problem.stand_ins if is_long else []
        self.near: dict[int, Callable[[Tensor], Tensor]] = {}
        self.misfits: dict[int, Tensor] = {}
        self.gradients: State = {}
        self.photons = problem.photons_on_device.clone()  # or the stand-in's, if a masked peak gives it more

    def __call__(self, state: State, priors: Callable[[State], Tensor]) -> State:
        leaves = _leaves(state, ["alpha", "phase", "scale"])
        crystal = dict(zip(CRYSTAL, self.problem.crystal(leaves), strict=True))
        tasks = [partial(self._of_scan, state | crystal, scan) for scan in self.batch]
        on_priors, *parts = self.each(lambda task: task(), [partial(_of_priors, state, priors), *tasks])
        for name in set().union(*parts):
            self.gradients[name] = reduce(torch.add, (part[name] for part in parts if name in part))
        chained = gradients(
            sum(with_gradient(crystal[name], self.gradients[name]) for name in CRYSTAL), leaves
        )
        return self.gradients | chained | {name: chained[name] + part for name, part in on_priors.items()}

    def _of_scan(self, state: State, scan: int) -> State:
        problem, exact = self.problem, scan not in self.near
        own = {key: term for key, term in problem.terms[scan].items() if key in self.moving}
        own = {key: term for key, term in own.items() if exact or term.acts("on_wave")}
        leaves = _leaves(state, [*CRYSTAL, *own])
        terms = problem.values(state | leaves, scan)
        wave = forward.wave(problem.views[scan], leaves["density"], leaves["u"], leaves["chi"][scan], terms)
        misfit = (
            problem.misfits[scan](wave, terms)
            if exact
            else with_gradient(wave, self.near[scan](wave.detach()))
        )
        found = gradients(
            misfit + sum(term.prior(leaves[key]) for key, term in own.items()), leaves | {"wave": wave}
        )
        by_wave = found.pop("wave")
        if exact:
            self.misfits[scan] = misfit.detach()
            if self.stand_ins:
                self.near[scan], photons = self.stand_ins[scan].near(wave.detach(), by_wave)
                self.photons[scan].clamp_(min=photons)
        return found


def _of_priors(state: State, priors: Callable[[State], Tensor]) -> State:
    leaves = _leaves(state, ["alpha", "phase"])
    return gradients(priors(leaves), leaves)


def _leaves(state: State, names: list[str]) -> State:
    return {name: leaf(state[name]) for name in names}
