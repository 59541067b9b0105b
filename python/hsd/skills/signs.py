"""The random signs of a wild bootstrap, and who shares one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsd._types import Floats, Ints
from hsd.skills.sector import Sector


@dataclass(frozen=True)
class Groups:
    """The independent groups of some sectors: clusters, which may span sectors, or else people.

    Groups are numbered in the order of their data, so that no draw depends on ids, labels or the order of rows.
    Without clusters, people with the same data are `copies` of one group, as are those behind a frequency weight.
    """

    #: For each sector, the group of each of its people.
    codes: list[Ints]
    #: How many independent copies there are of each group.
    copies: Ints

    @staticmethod
    def of(sectors: Sequence[Sector], clusters: Ints | None) -> "Groups":
        """`clusters` has a code for each person of the whole sample."""
        ranks = _ranks_by_data(sectors)
        if clusters is not None:
            members = np.concatenate([sector.members for sector in sectors])
            order = np.argsort(ranks)
            codes = np.empty_like(ranks)
            codes[order] = pd.factorize(clusters[members][order])[0]
            copies = np.ones(codes.max() + 1)
        elif sectors[0].weighting.freq_weights is not None:
            codes = ranks
            copies = np.bincount(codes, np.concatenate([sector.weights for sector in sectors]))
        else:
            codes = ranks
            copies = np.bincount(codes).astype(np.float64)
        ends = np.cumsum([len(sector.members) for sector in sectors])
        return Groups(np.split(codes, ends[:-1]), np.rint(copies).astype(np.int64))

    def draw(self, rng: np.random.Generator, draws: int) -> Floats:
        """Draws by groups: the mean over a group's copies of signs that are 1 or -1 with equal probability."""
        heads = rng.binomial(self.copies, 0.5, (draws, len(self.copies)))
        return 2 * heads / self.copies - 1


def _ranks_by_data(sectors: Sequence[Sector]) -> Ints:
    """Each person's place in the order of wages and then of all else. Only people who are alike in all share one."""
    tables = []
    for number, sector in enumerate(sectors):
        wages = np.where(sector.seen, sector.values[:, sector.wage_columns], np.inf)
        columns = [wages, sector.values[:, : sector.wage_columns[0]]]
        if sector.weighting.sampling_weights is not None:
            columns.append(sector.weights)
        tables.append(np.column_stack([*columns, np.full(len(wages), number)]))
    return np.unique(np.vstack(tables), axis=0, return_inverse=True)[1].ravel()
