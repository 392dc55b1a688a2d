"""What being a state of a series changes for a sample."""

import zlib
from collections.abc import Mapping

from ..config.sample import Sample
from ..config.series import States


def references(series: Mapping[str, States], samples: Mapping[str, Sample]) -> dict[str, str]:
    """The sample whose fit each state goes on from. The first goes on from its own, to be made alike.

    A state of several series belongs to the first of them. One with a `start_from` or a published plan, or
    whose first state has such a plan, is fitted on its own.
    """

    def can_follow(name: str) -> bool:
        return not any(epoch.published for epoch in samples[name].plan)

    found: dict[str, str] = {}
    for each in series.values():
        if each.follow and each.states and can_follow(first := each.states[0]):
            reference = found.setdefault(first, first)
            for state in each.states:
                if can_follow(state) and not samples[state].start_from:
                    found.setdefault(state, reference)
    return found


def with_own_seeds(samples: Mapping[str, Sample], following: Mapping[str, str]) -> dict[str, Sample]:
    """With one seed, bright states would have their photons split alike, and a pair's noise would cancel."""
    return dict(samples) | {
        name: samples[name].model_copy(update={"seed": samples[name].seed + zlib.crc32(name.encode())})
        for name, reference in following.items()
        if name != reference
    }


def without_reports(series: Mapping[str, States]) -> set[str]:
    """The states whose own report none of their series asks for."""
    asked = {state for each in series.values() for state in each.states[: None if each.full_reports else 1]}
    return {state for each in series.values() for state in each.states} - asked
