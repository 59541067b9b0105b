"""Starting values whose cut points rise, whichever of them the user holds fixed."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from hsd._checks import listing
from hsd._errors import InputError


def beside_held(cuts: Sequence[str], start: Mapping[str, float], held: Mapping[str, float]) -> dict[str, float]:
    """Adjust an ordered probit's starting values, so that its cut points still rise when the user fixes some of them.

    The free cut points shift along with the fixed ones of their equation. For example, starts of 0, 1 and 2 become 4, 5
    and 6 if the second is fixed at 5.

    `cuts` names all the model's cut points, equation by equation. `start` has starting values by name, and `held` the
    fixed values; either may name only some parameters. The result is a copy of `start` with those shifts. Cut points
    that are given out of order are refused.
    """
    moved = dict(start)
    for _, names in itertools.groupby(cuts, _equation_of):
        moved |= _moved_cuts(list(names), start, held)
    return moved


def _equation_of(cut: str) -> str:
    """The part of a cut point's name that tells its equation: whatever comes before "cut["."""
    prefix, _, _ = cut.partition("cut[")
    return prefix


def _moved_cuts(names: Sequence[str], start: Mapping[str, float], held: Mapping[str, float]) -> dict[str, float]:
    """New starting values for the cut points of one equation, which has these `names` in rising order.

    `start` has the old starting values, and `held` the values that the user fixes. Each fixed cut point is shifted to
    its value. Between two of them the shift is interpolated, and beyond the last it stays the same. The result is empty
    if none is fixed, or if a fixed one has no start.
    """
    started_cuts = {name: start[name] for name in names if name in start}
    held_cuts = {name: held[name] for name in names if name in held}
    _require_rising(held_cuts)
    if not held_cuts or not held_cuts.keys() <= started_cuts.keys():
        given = started_cuts | held_cuts
        _require_rising({name: given[name] for name in names if name in given})
        return {}

    _require_rising(started_cuts)
    before = np.array(list(started_cuts.values()))
    anchors = np.array([start[name] for name in held_cuts])
    anchor_shifts = np.array(list(held_cuts.values())) - anchors
    after = before + np.interp(before, anchors, anchor_shifts)
    return dict(zip(started_cuts, after.tolist(), strict=True))


def _require_rising(cuts: Mapping[str, float]) -> None:
    """Refuse cut points, given by name, unless each is above the one before it."""
    steps = np.diff(list(cuts.values()))
    if (steps <= 0).any():
        shown = listing(f"{name} = {value:g}" for name, value in cuts.items())
        raise InputError(f"Cut points must rise from one to the next, but they are {shown}.")
