"""The matrix of transitions between the levels of an ordered outcome."""

import itertools

import numpy as np
import pandas as pd

from hsd._checks import require_choice
from hsd._errors import InputError
from hsd._types import Floats
from hsd.dynamic.after.dynamics.pairs import Pairs
from hsd.dynamic.sample.sample import Sample
from hsd.inference.delta import inference_frame, linear_root, propagate, within
from hsd.inference.estimate import Estimate


def transitions(sample: Sample, estimate: Estimate, kind: str, std_error: bool) -> pd.DataFrame:
    require_choice("kind", kind, ("structural", "fitted", "observed"))
    pairs, labels = Pairs(sample, estimate), sample.paths.kind.levels
    if not len(pairs.weights) or not (pairs.are_adjacent or kind == "structural"):
        raise InputError(f"{kind.capitalize()} transitions need rows that follow another, one period later.")
    levels = range(len(labels))
    before = [level for level in levels if not pairs.are_adjacent or (pairs.previous == level).any()]
    if kind == "observed":
        values, root = pairs.observed(list(itertools.product(before, levels)))
    elif kind == "fitted":
        groups = (pairs.previous == np.array(before)[:, None]) * pairs.weights
        groups /= groups.sum(axis=1, keepdims=True)
        values, jacobian = (np.tensordot(groups, part, 1) for part in pairs.conditional(levels))
        values, root = values.ravel(), linear_root(estimate, jacobian.reshape(values.size, -1))
    else:
        pairs.warn_of_open_states()
        equations, rows = sample.equations, pairs.main.population.single_rows
        tables = [pairs.regressors_after(level) for level in before]
        indices = [pairs.main.index(table) for table in tables]

        def evaluate(params: Floats) -> list[Floats]:
            own, each = equations.error_values(params), [index(params) for index in indices]
            return [pairs.weights @ equations.predict(own, index, rows, level) for index in each for level in levels]

        values, root = propagate(estimate, evaluate)
        unknown = [not equations.main.identified(table).all() for table in tables]
        values[np.repeat(unknown, len(levels))] = root[np.repeat(unknown, len(levels))] = np.nan
    index = pd.MultiIndex.from_product([[labels[level] for level in before], labels], names=["from", "to"])
    frame = within(inference_frame(values, np.linalg.norm(root, axis=1), index)).drop(columns=["z", "pvalue"])
    frame = frame.reindex(pd.MultiIndex.from_product([labels, labels], names=index.names))
    if std_error:
        return frame
    sides = (pd.Index(labels, name=name) for name in index.names)
    return pd.DataFrame(frame["estimate"].to_numpy().reshape(len(labels), -1), *sides)
