"""From a file to a fit without data. Nothing in the file is evaluated."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hsd._errors import HsdWarning, InputError
from hsd._messages import Caution
from hsd._types import Floats
from hsd.inference.delta import POSITIVE, parameter_table
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Fit
from hsd.inference.replicate import Replications
from hsd.optimise.parameters import Scalar
from hsd.report.caveats import Caveat
from hsd.results.display import Display
from hsd.results.saved import file
from hsd.results.saved.arguments import decode
from hsd.results.saved.detached import Detached
from hsd.results.saved.schema import LISTS, RANGES, Damage


class SavedFit(NamedTuple):
    """What a file holds: the name of the model's public class, and its fit without the data."""

    model_name: str
    fit: Fit


def read(path: Path, options: Mapping[str, type]) -> SavedFit:
    """The name of the model's class and its fit, without data, from the saved result at `path`.

    `options` maps names to the classes, such as Heckman, of which a saved argument of the model may be an instance.
    """
    try:
        document = file.read(path)
        _check_sample(document["sample"])
        _check_parameters(document["parameters"])
        model = document["model"]
        arguments = _decode_arguments(model["arguments"], options, "model.arguments")
        estimator = Detached(document, arguments)
        estimate = _whole_estimate(document)
        _check_intervals(estimate)
    except (Damage, OverflowError) as error:
        raise InputError(f"{path} is damaged: {error}.") from None
    return SavedFit(model["name"], Fit(estimator, estimate))


def _whole_estimate(document: Mapping[str, Any]) -> Estimate:
    """The estimate in `document`, a saved file's JSON content, with its other local maxima and any bootstrap."""
    parameter_count = len(document["parameters"]["names"])
    rivals = tuple(_estimate(record, document) for record in document["rivals"])
    distant = tuple(_array(values, "distant", parameter_count) for values in document["distant"])
    estimate = replace(_estimate(document["fit"], document), rivals=rivals, distant=distant)

    bootstrap = document["bootstrap"]
    has_bootstrap = bootstrap is not None
    if has_bootstrap != (estimate.cov_type == "bootstrap"):
        raise Damage("bootstrap does not agree with fit.cov_type")
    if not has_bootstrap:
        return estimate

    numbers = bootstrap["numbers"]
    draws = _array(bootstrap["replications"], "bootstrap.replications", len(numbers), parameter_count)
    draws_by_number = dict(zip(numbers, draws, strict=True))
    replications = Replications(draws_by_number, failures={}, remarks=())
    before = replace(_estimate(bootstrap["before"], document), rivals=rivals, distant=distant)
    return replace(estimate, extra={**estimate.extra, "replications": replications, "before_bootstrap": before})


def _estimate(record: Mapping[str, Any], document: Mapping[str, Any]) -> Estimate:
    """Rebuild one estimate from its JSON `record`: the fit, another local maximum, or the fit before a bootstrap.

    `document` is the whole file's content, which has what those share, such as the names of the parameters.
    """
    parameters = document["parameters"]
    names = tuple(parameters["names"])
    _check_estimate(record, names)
    sections = {section["heading"]: section["names"] for section in parameters["sections"]}
    display = _display(record, document["model"]["title"])
    name_lists: dict[str, Any] = {field: tuple(record[key]) for key, field in LISTS.items()}
    return Estimate(
        names=names,
        values=_array(record["params"], "params", len(names)),
        root=_matrix(record["cov_root"], "cov_root", len(names)),
        sections=sections,
        method=record["method"],
        cov_type=record["cov_type"],
        cov_description=record["cov_description"],
        options=_decode_arguments(record["options"], {}, "options"),
        scalars=_scalars(parameters["scalars"], sections),
        llf=record["llf"],
        converged=record["converged"],
        is_top=record["at_maximum"],
        integration_error=record["integration_error"],
        iterations=record["iterations"],
        notes=tuple(record["notes"]),
        # A file does not keep the classes of warnings. They are shown in summaries, and never given again.
        warnings=tuple(Caution(HsdWarning, text) for text in record["warnings"]),
        groups=record["cov_groups"],
        extra={"estimated": record["estimated"], "display": display},
        **name_lists,
    )


def _display(record: Mapping[str, Any], title: str) -> Display:
    """The parts of a summary that depend on the kind of model, from the saved JSON `record` of one estimate.

    They are the summary's `title`, the further lines of its head, the functions of the parameters that it reports, the
    estimates rescaled for comparison with other models, and the cautions about particular rows.
    """
    caveats = None
    if record["caveats"] is not None:
        caveats = tuple(Caveat.from_record(caveat) for caveat in record["caveats"])
    return Display(
        title=title,
        facts=dict(record["facts"]),
        implied=_frame(record["implied"], "implied"),
        common=_frame(record["common_scale"], "common_scale"),
        caveats=caveats,
    )


def _scalars(records: list[dict[str, Any]], sections: Mapping[str, list[str]]) -> tuple[Scalar, ...]:
    """Describe the parameters that are not coefficients, such as sigma or rho, from a saved file's `records` of them.

    `sections` maps each heading of the summary to the names of the parameters under it.
    """
    heading_of_name = {}
    for heading, names in sections.items():
        heading_of_name.update(dict.fromkeys(names, heading))
    scalars = []
    for record in records:
        conditions = [record["idle_when"], *(record.get("also_idle_when") or [])]
        scalar = Scalar(
            section=heading_of_name[record["name"]],
            name=record["name"],
            link=RANGES[record["range"]],
            absent=record["absent"],
            idle_when=tuple(tuple(condition) for condition in conditions if condition is not None),
        )
        scalars.append(scalar)
    return tuple(scalars)


def _check_estimate(record: Mapping[str, Any], names: Sequence[str]) -> None:
    """Raise `Damage` if the JSON `record` of one estimate has what no fit with parameters of these `names` can have."""
    if not set(record["fixed"]) <= set(names):
        raise Damage("fixed names what is no parameter")
    if any(np.isinf(row).any() for row in record["cov_root"]):
        raise Damage("cov_root has an infinite entry")
    for row in record["implied"]:
        if row["range"] == POSITIVE and row["estimate"] < 0:
            raise Damage(f"implied has a negative estimate of {row['name']}, whose range is {POSITIVE}")


def _check_intervals(estimate: Estimate) -> None:
    """Raise `Damage` if a parameter with a standard error lies where it can have no interval, as a rho of 2 does."""
    try:
        with np.errstate(all="ignore"):
            parameter_table(estimate)
    except (ValueError, ZeroDivisionError):
        raise Damage("fit.params has a value that is not inside its parameter's range") from None


def _check_sample(sample: Mapping[str, Any]) -> None:
    """Raise `Damage` if the object "sample" in a saved file has a number that no sample can have."""
    for key in ("nobs", "people", "llnull"):
        if sample[key] == 0:
            raise Damage(f"sample.{key} cannot be 0")
    if not 0 < sample["mean_weight"] < np.inf:
        raise Damage("sample.mean_weight is not a positive number")


def _check_parameters(parameters: Mapping[str, Any]) -> None:
    """Raise `Damage` unless all parts of the object "parameters" in a saved file agree with its list of names."""
    names = parameters["names"]
    names_in_sections = [name for section in parameters["sections"] for name in section["names"]]
    are_distinct = len(set(names)) == len(names)
    if not names or not are_distinct or sorted(names_in_sections) != sorted(names):
        raise Damage("parameters.sections does not have each of parameters.names once")
    scalar_names = {scalar["name"] for scalar in parameters["scalars"]}
    if not scalar_names <= set(names):
        raise Damage("parameters.scalars names what is no parameter")
    for record in parameters["collinear"]:
        _array(record["direction"], "parameters.collinear", len(names))
    if parameters["tangents"] is not None:
        _matrix(parameters["tangents"], "parameters.tangents", len(names))


def _array(values: list[Any], place: str, rows: int, columns: int | None = None) -> Floats:
    """A saved list of `values` as an array. It raises `Damage` unless the shape is (rows, columns), or else (rows,).

    `place` is the list's key in the file, such as "params", for the message.
    """
    is_ragged = columns is not None and any(len(row) != columns for row in values)
    if len(values) != rows or is_ragged:
        raise Damage(f"{place} does not have the size that the parameters call for")
    return np.array(values, dtype=np.float64)


def _matrix(values: list[list[float]], place: str, rows: int) -> Floats:
    """A saved list of lists as a matrix. It raises `Damage` unless there are so many `rows`, all of one length.

    `place` is the list's key in the file, such as "cov_root", for the message.
    """
    columns = len(values[0]) if values else 0
    return _array(values, place, rows, columns)


def _frame(records: list[dict[str, Any]] | None, place: str) -> pd.DataFrame | None:
    """A frame with a row for each record, labelled by the record's "name". None if there are no records.

    It raises `Damage` if a name is repeated. `place` is the records' key in the file, for the message.
    """
    if not records:
        return None
    frame = pd.DataFrame(records).set_index("name").rename_axis(None)
    if not frame.index.is_unique:
        raise Damage(f"{place} has two rows of one name")
    return frame


def _decode_arguments(arguments: Mapping[str, Any], options: Mapping[str, type], place: str) -> dict[str, Any]:
    """The `arguments` of a model or of `fit`, by name, turned from their JSON form back into Python values.

    `options` maps names to the classes, such as Heckman, of which an argument may be an instance. `place` is the
    arguments' key in the file, for the message if they are damaged.
    """
    try:
        return {name: decode(value, options) for name, value in arguments.items()}
    except (TypeError, ValueError) as error:
        raise Damage(f"{place} cannot be read ({error})") from None
