"""From a fit to the document of `schema`."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from hsd._messages import Message
from hsd.inference.delta import parameter_table
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Fit
from hsd.results.saved import file
from hsd.results.saved.anonymous import warn_of_named_people
from hsd.results.saved.arguments import encode
from hsd.results.saved.columns import fingerprints
from hsd.results.saved.detached import Detached, Display
from hsd.results.saved.schema import LISTS, RANGES

_RANGE_OF = {link.domain: name for name, link in RANGES.items()}


def save(path: Any, model: type, fit: Fit, llnull: float, display: Callable[[Estimate], Display]) -> None:
    estimator, estimate = fit
    public = next(kind for kind in model.__mro__ if kind.__module__.startswith("hsd."))
    wanted = inspect.signature(public).parameters
    arguments = {name: estimator.arguments[name] for name in wanted if name in estimator.arguments}

    def described(own: Estimate) -> dict[str, Any]:
        return _fit(own, display(own))

    bootstrap = None
    if (found := estimate.extra.get("replications")) is not None:
        draws, before = [own.tolist() for own in found.values.values()], described(estimate.before_bootstrap)
        bootstrap = {"numbers": list(found.values), "replications": draws, "before": before}
    document = {
        "model": {
            "name": public.__name__,
            "title": display(estimate).title,
            "arguments": _encoded(arguments),
            "choices": list(estimator.choices.items()),
        },
        "sample": {
            "outcome": estimator.outcome,
            "nobs": int(estimator.nobs),
            "people": int(estimator.units.count) if estimator.units.panel else None,
            "mean_weight": estimator.units.unit,
            "llnull": llnull,
            "dropped": _records(estimator.dropped, "reason"),
            **(estimator.fingerprints if isinstance(estimator, Detached) else fingerprints(fit))._asdict(),
        },
        "parameters": _parameters(fit),
        "fit": described(estimate),
        "rivals": list(map(described, estimate.rivals)),
        "distant": [values.tolist() for values in estimate.distant],
        "bootstrap": bootstrap,
    }
    warn_of_named_people(estimator)
    file.write(path, document)


def _parameters(fit: Fit) -> dict[str, Any]:
    estimator, estimate = fit
    tangents = estimator.tangents(estimate.options)
    return {
        "names": estimate.names,
        "sections": [{"heading": heading, "names": list(names)} for heading, names in estimate.sections.items()],
        "scalars": [
            {"name": own.name, "range": _RANGE_OF[own.link.domain], "absent": own.absent, "idle_when": own.idle_when}
            for own in estimate.scalars
        ],
        "collinear": [{"column": name, "direction": own.tolist()} for name, own in estimator.collinear()],
        "tangents": None if tangents is None else tangents.tolist(),
    }


def _fit(estimate: Estimate, display: Display) -> dict[str, Any]:
    common = display.table(estimate)
    return {
        "method": estimate.method,
        "options": _encoded(estimate.options),
        "params": estimate.values.tolist(),
        "cov_type": estimate.cov_type,
        "cov_description": estimate.cov_description,
        "cov_groups": None if estimate.groups is None else int(estimate.groups),
        "cov_root": estimate.root.tolist(),
        "llf": float(estimate.llf),
        "integration_error": float(estimate.integration_error),
        "estimated": estimate.count,
        "iterations": int(estimate.iterations),
        "converged": bool(estimate.converged),
        "at_maximum": bool(estimate.is_top),
        **{key: list(getattr(estimate, field)) for key, field in LISTS.items()},
        "warnings": [caution.anonymous for caution in estimate.warnings],
        "notes": [Message(note).anonymous for note in estimate.notes],
        "facts": list(display.facts.items()),
        "implied": [] if display.implied is None else _records(display.implied, "name"),
        "common_scale": None if common.equals(parameter_table(estimate)) else _records(common, "name"),
        "caveats": None if display.caveats is None else [caveat.as_record() for caveat in display.caveats],
    }


def _encoded(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {name: encode(value, name) for name, value in arguments.items()}


def _records(frame: pd.DataFrame, index: str) -> list[dict[str, Any]]:
    return frame.rename_axis(index).reset_index().to_dict("records")
