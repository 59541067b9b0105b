"""The states that people's histories pass through, on all the paths that their outcomes could take."""

from dataclasses import dataclass

import numpy as np

from hsd._types import Bools, Floats, Ints
from hsd.design.panel import Panel
from hsd.dynamic.history.cells import advanced, distinct
from hsd.dynamic.history.paths import Paths


@dataclass(frozen=True)
class States:
    """A cell for each free row and each state, in that order. An edge is a cell times the levels, plus a level."""

    row: Ints
    #: By cell and level, the cell of her next free row. It means nothing in her last.
    successor: Ints
    #: One of the edges that lead to each cell, or -1 in a person's first.
    parent: Ints

    def cover(self, panel: Panel) -> tuple[Ints, Floats, Ints]:
        """Some paths that between them reach every cell, with all their rows laid end to end.

        Gives each path's person, the levels that lead to its last cell or else NaN, and where each cell lies on them.
        """
        levels = self.successor.shape[1]
        cell = np.setdiff1d(np.arange(len(self.row)), self.parent // levels)
        people = np.searchsorted(panel.starts, self.row[cell], side="right") - 1
        lengths, place = panel.lengths[people], np.empty_like(self.row)
        shift, outcome = np.cumsum(lengths) - lengths - panel.starts[people], np.full(lengths.sum(), np.nan)
        while len(cell):
            place[cell] = self.row[cell] + shift
            edge, shift = (values[self.parent[cell] >= 0] for values in (self.parent[cell], shift))
            cell = edge // levels
            outcome[self.row[cell] + shift] = edge % levels
        return people, outcome, place


def trace_states(paths: Paths, free: Bools, most: float = np.inf) -> States | None:
    """The `free` rows take any level, and the others keep their outcomes. None if that makes over `most` cells."""
    panel, levels = paths.panel, len(paths.kind.levels)
    terms = list({term.name: term for term in (*paths.earlier, *paths.terms)}.values())
    merges = all(term.has_states for term in terms)  # if not, each path is a state of its own
    terms, known = terms * merges, np.nan_to_num(paths.outcome).astype(np.int64)
    last = panel.spread(np.maximum.reduceat(np.where(free, np.arange(len(free)), -1), panel.starts[:-1]))

    # The edges under way, each at some row. Those that repeat a level make the best parents: few paths then cover all.
    row = panel.starts[:-1][last[panel.starts[:-1]] >= 0]
    edge, turns, memory = np.full(len(row), -1), np.zeros(len(row), dtype=bool), np.zeros((len(terms), len(row)), int)
    has_begun, rows, parents, links, total = paths.timeline.age >= 0, [], [], [], 0
    while len(row):
        arrived, passing = np.flatnonzero(free[row]), np.flatnonzero(~free[row])
        arrived = arrived[np.argsort(turns[arrived], kind="stable")]
        chosen, cell = distinct(row[arrived], memory[:, arrived] if merges else edge[None, arrived] + 1)
        chosen = arrived[chosen]
        rows.append(row[chosen])
        parents.append(edge[chosen])
        links.append(np.array([edge[arrived], total + cell]))
        onward = np.flatnonzero(np.repeat(row[chosen] < last[row[chosen]], levels))
        leaving, level = chosen[onward // levels], onward % levels
        turns = np.append(turns[passing], level != edge[leaving] % levels)
        edge, source = np.append(edge[passing], total * levels + onward), np.append(passing, leaving)
        row, level = row[source], np.append(known[row[passing]], level)
        memory = np.where(has_begun[row], advanced(terms, memory[:, source], level, levels), 0)
        row, total = row + 1, total + len(chosen)
        if total > most:
            return None

    order = np.argsort(np.concatenate(rows), kind="stable")
    place, (edge, cell), parent = np.argsort(order), np.hstack(links), np.concatenate(parents)[order]
    successor = np.zeros(total * levels, dtype=np.int64)
    successor[edge[edge >= 0]] = place[cell[edge >= 0]]
    parent = np.where(parent < 0, -1, place[parent // levels] * levels + parent % levels)
    return States(np.concatenate(rows)[order], successor.reshape(total, levels)[order], parent)
