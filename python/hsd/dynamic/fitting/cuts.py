"""Starting values whose cut points rise, whichever of them are held."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from hsd._checks import listing
from hsd._errors import InputError


def beside_held(cuts: Sequence[str], start: Mapping[str, float], held: Mapping[str, float]) -> dict[str, float]:
    """The start with the held cut points in place, and the others of their equation moved as far."""
    result = dict(start)
    for _, group in itertools.groupby(cuts, lambda name: name.partition("cut[")[0]):
        names = list(group)
        own, known = [name for name in names if name in start], [name for name in names if name in held]
        _require_rising({name: held[name] for name in known})
        if not known or not set(known) <= set(own):
            _require_rising({name: (result | dict(held))[name] for name in names if name in (*own, *known)})
            continue
        _require_rising({name: start[name] for name in own})
        before, anchors, after = (
            np.array([values[name] for name in chosen])
            for values, chosen in ((start, own), (start, known), (held, known))
        )
        result |= zip(own, (before + np.interp(before, anchors, after - anchors)).tolist(), strict=True)
    return result


def _require_rising(cuts: Mapping[str, float]) -> None:
    if (np.diff(list(cuts.values())) <= 0).any():
        shown = listing(f"{name} = {value:g}" for name, value in cuts.items())
        raise InputError(f"Cut points must rise from one to the next, but they are {shown}.")
