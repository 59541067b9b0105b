"""From a file to a fit without data. Nothing in the file is evaluated."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hsd._errors import HsdWarning, InputError
from hsd._messages import Caution
from hsd._types import Floats
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Fit
from hsd.inference.replicate import Replications
from hsd.optimise.parameters import Scalar
from hsd.report.caveats import Caveat
from hsd.results.saved import file
from hsd.results.saved.arguments import decode
from hsd.results.saved.detached import Detached, Display
from hsd.results.saved.schema import LISTS, RANGES, Damage


def read(path: Path, options: Mapping[str, type]) -> tuple[str, Fit]:
    """The name of the model, and its fit. `options` are the public classes that an argument may be."""
    try:
        document = file.read(path)
        _check_parameters(document["parameters"])
        estimator = Detached(document, _decoded(document["model"]["arguments"], options, "model.arguments"))
        return document["model"]["name"], Fit(estimator, _whole(document))
    except (Damage, OverflowError) as error:
        raise InputError(f"{path} is damaged: {error}.") from None


def _whole(document: Mapping[str, Any]) -> Estimate:
    count = len(document["parameters"]["names"])
    others: dict[str, Any] = {
        "rivals": tuple(_estimate(own, document) for own in document["rivals"]),
        "distant": tuple(_array(values, "distant", count) for values in document["distant"]),
    }
    estimate, bootstrap = replace(_estimate(document["fit"], document), **others), document["bootstrap"]
    if (bootstrap is not None) != (estimate.cov_type == "bootstrap"):
        raise Damage("bootstrap does not agree with fit.cov_type")
    if bootstrap is None:
        return estimate
    draws = _array(bootstrap["replications"], "bootstrap.replications", len(bootstrap["numbers"]), count)
    extra = {
        "replications": Replications(dict(zip(bootstrap["numbers"], draws, strict=True)), {}, ()),
        "before_bootstrap": replace(_estimate(bootstrap["before"], document), **others),
    }
    return replace(estimate, extra={**estimate.extra, **extra})


def _estimate(fit: Mapping[str, Any], document: Mapping[str, Any]) -> Estimate:
    parameters, root = document["parameters"], fit["cov_root"]
    names, sections = tuple(parameters["names"]), {own["heading"]: own["names"] for own in parameters["sections"]}
    if not set(fit["fixed"]) <= set(names):
        raise Damage("fixed names what is no parameter")
    headings = {name: heading for heading, own in sections.items() for name in own}
    caveats = None if fit["caveats"] is None else tuple(map(Caveat.from_record, fit["caveats"]))
    display = Display(
        document["model"]["title"], dict(fit["facts"]), _frame(fit["implied"]), _frame(fit["common_scale"]), caveats
    )
    lists: dict[str, Any] = {field: tuple(fit[key]) for key, field in LISTS.items()}
    return Estimate(
        names=names,
        values=_array(fit["params"], "params", len(names)),
        root=_array(root, "cov_root", len(names), len(root[0]) if root else 0),
        sections=sections,
        method=fit["method"],
        cov_type=fit["cov_type"],
        cov_description=fit["cov_description"],
        options=_decoded(fit["options"], {}, "options"),
        scalars=tuple(
            Scalar(
                headings[s["name"]],
                s["name"],
                RANGES[s["range"]],
                s["absent"],
                s["idle_when"] and tuple(s["idle_when"]),
            )
            for s in parameters["scalars"]
        ),
        llf=fit["llf"],
        converged=fit["converged"],
        is_top=fit["at_maximum"],
        integration_error=fit["integration_error"],
        iterations=fit["iterations"],
        notes=tuple(fit["notes"]),
        # A file keeps no kinds. Its warnings are shown in summaries, and never given again.
        warnings=tuple(Caution(HsdWarning, text) for text in fit["warnings"]),
        groups=fit["cov_groups"],
        extra={"estimated": fit["estimated"], "display": display},
        **lists,
    )


def _check_parameters(parameters: Mapping[str, Any]) -> None:
    names, tangents = parameters["names"], parameters["tangents"]
    placed = [name for section in parameters["sections"] for name in section["names"]]
    if not names or sorted(placed) != sorted(set(names)) or len(placed) != len(names):
        raise Damage("parameters.sections does not have each of parameters.names once")
    if not {scalar["name"] for scalar in parameters["scalars"]} <= set(names):
        raise Damage("parameters.scalars names what is no parameter")
    for own in parameters["collinear"]:
        _array(own["direction"], "parameters.collinear", len(names))
    if tangents is not None:
        _array(tangents, "parameters.tangents", len(names), len(tangents[0]) if tangents else 0)


def _array(values: list[Any], place: str, rows: int, columns: int | None = None) -> Floats:
    if len(values) != rows or (columns is not None and any(len(row) != columns for row in values)):
        raise Damage(f"{place} does not have the size that the parameters call for")
    return np.array(values, dtype=np.float64)


def _frame(records: list[dict[str, Any]] | None) -> pd.DataFrame | None:
    return pd.DataFrame(records).set_index("name").rename_axis(None) if records else None


def _decoded(arguments: Mapping[str, Any], options: Mapping[str, type], place: str) -> dict[str, Any]:
    try:
        return {name: decode(value, options) for name, value in arguments.items()}
    except (TypeError, ValueError) as error:
        raise Damage(f"{place} cannot be read ({error})") from None
