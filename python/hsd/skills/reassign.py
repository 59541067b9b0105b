"""Random reassignments of people, or of clusters, to sectors."""

import numpy as np
import pandas as pd

from hsd._types import Bools, Ints
from hsd.skills.algebra import pattern_codes


class Reassignment:
    """Shuffles the labels of sectors within strata. Draws depend on the order of the people, but not on any label.

    What moves is a person, each of her `copies` apart; or, with `clusters`, a cluster's people in one sector. Clusters
    that lie in one sector trade labels with each other, and one that spans sectors trades them among its own parts.
    `admitted` says, for people by sectors, where each may go.
    """

    def __init__(self, sectors: Ints, copies: Ints, clusters: Ints | None, admitted: Bools) -> None:
        count = admitted.shape[1]
        self._count, self._copies, self._sectors = count, copies, sectors
        if clusters is None:
            self._cells = None
            labels, strata = np.repeat(sectors, copies), np.repeat(pattern_codes(admitted)[1], copies)
        else:
            self._cells = pd.factorize(clusters * count + sectors)[0]
            first = np.unique(self._cells, return_index=True)[1]
            labels, homes = sectors[first], clusters[first]
            allowed = np.ones((len(first), count), dtype=bool)
            np.logical_and.at(allowed, self._cells, admitted)
            spanning = np.where(np.bincount(homes)[homes] > 1, homes + 1, 0)
            strata = spanning * len(first) + pattern_codes(allowed)[1]
        # factorize numbers groups in the order of their first members, whatever their labels.
        self._strata = pd.factorize(strata)[0]
        self._labels = labels[np.lexsort((pd.factorize(labels)[0], self._strata))]
        #: How many things are shuffled.
        self.size = len(labels)

    def observed(self) -> Ints:
        """The sample's own assignment, shaped as one draw."""
        return (self._sectors == np.arange(self._count)[:, None, None]) * self._copies

    def draw(self, rng: np.random.Generator, draws: int) -> Ints:
        """Sectors by draws by people: how many of the person's copies are in the sector."""
        order = np.argsort(self._strata + rng.random((draws, self.size)), axis=1)
        labels = np.empty_like(order)
        np.put_along_axis(labels, order, self._labels, axis=1)
        inside = labels == np.arange(self._count)[:, None, None]
        if self._cells is not None:
            return np.asarray(inside[..., self._cells] * self._copies)
        return np.add.reduceat(inside, np.cumsum(self._copies) - self._copies, axis=2, dtype=np.int64)
