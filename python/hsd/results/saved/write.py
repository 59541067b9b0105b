"""From a fit to a file. The keys of the document, and their order, are those of `schema.FILE`."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from hsd._messages import Message
from hsd.inference.delta import parameter_table
from hsd.inference.estimate import Estimate
from hsd.inference.estimator import Estimator, Fit
from hsd.optimise.parameters import Scalar
from hsd.results.display import Display
from hsd.results.saved import file
from hsd.results.saved.anonymous import warn_of_named_people
from hsd.results.saved.arguments import encode
from hsd.results.saved.columns import fingerprints
from hsd.results.saved.detached import Detached
from hsd.results.saved.schema import LISTS, RANGES

#: What a file calls the range of a parameter, by the domain of its link.
_RANGE_OF_DOMAIN = {link.domain: name for name, link in RANGES.items()}


def save(path: Any, model: type, fit: Fit, llnull: float, display_of: Callable[[Estimate], Display]) -> None:
    """Write a fit of a model of the class `model` to the JSON file at `path`.

    `llnull` is the log-likelihood with only constants. `display_of` takes an estimate, and gives the title, facts,
    derived quantities, rescaled table and caveats of its summary. It is called for the fit, for its other local maxima,
    and for the fit before any bootstrap.
    """
    estimator, estimate = fit
    bootstrap = _bootstrap_record(estimate, display_of)
    display = display_of(estimate)
    document = {
        "model": _model_record(model, estimator, display.title),
        "sample": _sample_record(fit, llnull),
        "parameters": _parameters_record(fit),
        "fit": _estimate_record(estimate, display),
        "rivals": [_estimate_record(rival, display_of(rival)) for rival in estimate.rivals],
        "distant": [values.tolist() for values in estimate.distant],
        "bootstrap": bootstrap,
    }
    warn_of_named_people(estimator)
    file.write(path, document)


def _model_record(model: type, estimator: Estimator, title: str) -> dict[str, Any]:
    """The object "model" of a saved file: the class's name, the summary's `title`, its arguments and choices of method.

    `model` is the model's class. A user's subclass is saved as the class of hsd from which it derives, with those of
    the estimator's arguments that this class's constructor names.
    """
    public_class = next(base for base in model.__mro__ if base.__module__.startswith("hsd."))
    public_names = inspect.signature(public_class).parameters
    arguments = {name: estimator.arguments[name] for name in public_names if name in estimator.arguments}
    return {
        "name": public_class.__name__,
        "title": title,
        "arguments": _encode_arguments(arguments),
        "choices": list(estimator.choices.items()),
    }


def _sample_record(fit: Fit, llnull: float) -> dict[str, Any]:
    """The object "sample" of a saved file: counts and hashes that describe a fit's data, but no row of them.

    `llnull` is the log-likelihood of the model with only constants.
    """
    estimator = fit.estimator
    # A result that was loaded without its data passes on the fingerprints of its file.
    data_fingerprints = estimator.fingerprints if isinstance(estimator, Detached) else fingerprints(fit)
    record: dict[str, Any] = {
        "outcome": estimator.outcome,
        "nobs": int(estimator.nobs),
        "people": estimator.people,
        "mean_weight": estimator.units.mean_weight,
        "llnull": llnull,
        "dropped": _records(estimator.dropped, "reason"),
        "columns": data_fingerprints.columns,
        "alignment": data_fingerprints.alignment,
    }
    if estimator.states:
        record["states"] = list(estimator.states)
    return record


def _parameters_record(fit: Fit) -> dict[str, Any]:
    """The object "parameters" of a saved file, which all its estimates share.

    It has the parameters' names and sections, the ranges of those that are not coefficients, the regressors dropped as
    collinear, and the directions in which any restrictions let the parameters move ("tangents").
    """
    estimator, estimate = fit
    tangents = estimator.tangents(estimate.options)
    return {
        "names": estimate.names,
        "sections": [{"heading": heading, "names": list(names)} for heading, names in estimate.sections.items()],
        "scalars": [_scalar_record(scalar) for scalar in estimate.scalars],
        "collinear": [{"column": name, "direction": direction.tolist()} for name, direction in estimator.collinear()],
        "tangents": None if tangents is None else tangents.tolist(),
    }


def _scalar_record(scalar: Scalar) -> dict[str, Any]:
    """A saved file's description of one parameter that is not a coefficient, such as sigma or rho.

    "absent" is the value at which the model reduces to one without the parameter. "idle_when" is another parameter's
    name and value at which this one has no effect. Either may be None. "also_idle_when" lists further such pairs, and
    is left out if there are none.
    """
    record: dict[str, Any] = {
        "name": scalar.name,
        "range": _RANGE_OF_DOMAIN[scalar.link.domain],
        "absent": scalar.absent,
        "idle_when": scalar.idle_when[0] if scalar.idle_when else None,
    }
    if len(scalar.idle_when) > 1:
        record["also_idle_when"] = list(scalar.idle_when[1:])
    return record


def _bootstrap_record(estimate: Estimate, display_of: Callable[[Estimate], Display]) -> dict[str, Any] | None:
    """The object "bootstrap" of a saved file, or None if `estimate` is not from a bootstrap.

    It has the numbers and parameter values of the replications that succeeded, and the estimate before the bootstrap.
    `display_of` takes an estimate, and gives the parts of its summary that depend on the kind of model.
    """
    replications = estimate.extra.get("replications")
    if replications is None:
        return None
    draws_by_number = replications.values
    before = estimate.before_bootstrap
    return {
        "numbers": list(draws_by_number),
        "replications": [draw.tolist() for draw in draws_by_number.values()],
        "before": _estimate_record(before, display_of(before)),
    }


def _estimate_record(estimate: Estimate, display: Display) -> dict[str, Any]:
    """One estimate as a JSON object for a saved file. Its warnings and notes quote no row of the data.

    `display` has the parts of its summary that depend on the kind of model, such as derived quantities and caveats.
    """
    common_table = display.table(estimate)
    needs_no_rescaling = common_table.equals(parameter_table(estimate))
    name_lists = {key: list(getattr(estimate, field)) for key, field in LISTS.items()}
    return {
        "method": estimate.method,
        "options": _encode_arguments(estimate.options),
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
        **name_lists,
        "warnings": [caution.anonymous for caution in estimate.warnings],
        "notes": [Message(note).anonymous for note in estimate.notes],
        "facts": list(display.facts.items()),
        "implied": [] if display.implied is None else _records(display.implied, "name"),
        "common_scale": None if needs_no_rescaling else _records(common_table, "name"),
        "caveats": None if display.caveats is None else [caveat.as_record() for caveat in display.caveats],
    }


def _encode_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a model or of `fit`, in terms that JSON can hold."""
    return {name: encode(value, name) for name, value in arguments.items()}


def _records(frame: pd.DataFrame, label_key: str) -> list[dict[str, Any]]:
    """A dict for each row of a frame, which begins with the row's label under `label_key`."""
    return frame.rename_axis(label_key).reset_index().to_dict("records")
