"""The random signs of a wild bootstrap, and who shares one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsd._types import Floats, Ints
from hsd.skills.algebra import consecutive_slices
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
        """Divide the people of these `sectors` into groups, for each of which the wild bootstrap draws a random sign.

        `clusters` has a code for each person of the whole sample, and each cluster is a group. If it is None, people
        with identical data form a group. They are still independent, so the group records their number in `copies`.

        Groups are numbered by sorting their data, so that no draw depends on ids or on the order of rows.
        """
        ranks = _ranks_by_data(sectors)
        copies: Floats
        if clusters is not None:
            members = np.concatenate([sector.members for sector in sectors])
            order = np.argsort(ranks)
            codes = np.empty_like(ranks)
            codes[order], distinct_clusters = pd.factorize(clusters[members][order])
            copies = np.ones(len(distinct_clusters))
        elif sectors[0].weighting.freq_weights is not None:
            codes = ranks
            weights = np.concatenate([sector.weights for sector in sectors])
            copies = np.bincount(codes, weights).astype(np.float64)
        else:
            codes = ranks
            copies = np.bincount(codes).astype(np.float64)

        places = consecutive_slices(len(sector.members) for sector in sectors)
        codes_by_sector = [codes[place] for place in places]
        return Groups(codes_by_sector, np.rint(copies).astype(np.int64))

    def draw(self, rng: np.random.Generator, draws: int) -> Floats:
        """Random signs for a wild bootstrap, draws by groups (clusters, or people): 1 or -1 with equal probability.

        A group that stands for several identical people gets the mean of their independent signs.
        """
        positive_signs = rng.binomial(self.copies, 0.5, (draws, len(self.copies)))
        return 2 * positive_signs / self.copies - 1


def _ranks_by_data(sectors: Sequence[Sector]) -> Ints:
    """Each person's rank when all are sorted by wages, then by regressors, sampling weight and sector.

    The result lists the people of the first of the `sectors`, then those of the second, and so on. Only people who are
    alike in all of those values share a rank.
    """
    tables = []
    for number, sector in enumerate(sectors):
        wages = np.where(sector.seen, sector.values[:, sector.wage_columns], np.inf)
        regressors = sector.values[:, : sector.wage_columns[0]]
        columns = [wages, regressors]
        if sector.weighting.sampling_weights is not None:
            columns.append(sector.weights)
        columns.append(np.full(len(wages), number))
        tables.append(np.column_stack(columns))
    _, ranks = np.unique(np.vstack(tables), axis=0, return_inverse=True)
    return ranks.ravel()
