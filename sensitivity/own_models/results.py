"""What a model returns, checked and then judged by the same criteria as the built-in model."""

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from sensitivity.errors import InputError, nearest
from sensitivity.files.text import decode, read_bytes
from sensitivity.own_models.schema import OwnSettings
from sensitivity.protocol import GRADIENT_LIMIT, SD_RATIO_LIMITS, Estimates, Fit, Parameter, name_elements

_TABLES = ("quantities", "estimates", "components", "standard_errors", "series", "on_bound")
_KEYS = ("objective", "max_gradient", "hessian_ok", "sd_ratio", "failure", "notes", *_TABLES)
_R_MISSING = (None, "NA", "NaN", "Inf", "-Inf")
_ON_BOUND = 1e-6  # of the range; ADMB's bounded parameters approach a bound without reaching it
_CENTRED = (1e-3, 0.05)  # the same for a dev_vector, and how far past its bound ADMB's centring may take it


def read_json(path: Path) -> Any:
    if not path.is_file():
        raise InputError(f"the program wrote no {path.name} in its working folder. Check its log.")
    try:
        return json.loads(decode(read_bytes(path), path.name), object_pairs_hook=_unrepeated)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path.name} is not valid JSON ({error}). Check how the program writes it."
        ) from None


def _unrepeated(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for name, times in Counter(name for name, _ in pairs).most_common(1):
        if times > 1:
            raise InputError(f'the result gives "{name}" twice. Keep one.')
    return dict(pairs)


def _single(value: Any) -> Any:
    """R writes one number as a list of one, unless told otherwise."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return value[0] if isinstance(value, list | tuple) and len(value) == 1 else value


def _number(name: str, value: Any) -> float:
    value = _single(value)
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    if value in _R_MISSING:
        return math.nan
    raise InputError(f"the model gave {name} as {str(value)[:40]!r}, which is not one number.")


def _numbers(name: str, values: Any) -> list[float]:
    several = isinstance(values, list | tuple) or np.ndim(values) > 0
    return [_number(name, value) for value in (values if several else [values])]


def _table(result: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    table = result.get(key)
    if table is None or (isinstance(table, list) and not table):
        return {}
    if not isinstance(table, Mapping):
        raise InputError(f"the model gave {key} without names. Give each by name; in R, use as.list().")
    return table


def _finite(result: Mapping[str, Any], key: str) -> dict[str, float]:
    numbers = {str(name): _number(name, value) for name, value in _table(result, key).items()}
    return {name: value for name, value in numbers.items() if math.isfinite(value)}


def _required(result: Mapping[str, Any], key: str, remedy: str = "") -> Any:
    if key not in result:
        raise InputError(f'the model gave no "{key}". Add it to the result{remedy}.')
    return _single(result[key])


def judge(
    result: Any, settings: OwnSettings, message: Mapping[str, Any], parameters: Sequence[Parameter]
) -> Fit:
    """Raises InputError where the result does not follow the exchange."""
    if not isinstance(result, Mapping):
        raise InputError('the result is not a table of names and values, such as {"quantities": {...}}.')
    for key in (key for key in result if key not in _KEYS):
        raise InputError(f'the result has "{key}", which is not known. {nearest(str(key), _KEYS)}')
    if failure := _single(result.get("failure")):
        return Fit("fc", str(failure)[:500])
    given = _table(result, "quantities")
    for key in (key for key in settings.quantities if key not in given):
        raise InputError(
            f'the model gave no quantity "{key}". {nearest(key, map(str, given)) if given else ""}'.strip()
        )
    quantities = {key: _number(key, given[key]) for key in settings.quantities}

    failures, unchecked = [], settings.code.unchecked
    fitted = not all(np.all(asked["fixed"]) for asked in message["parameters"].values())
    # With nothing to estimate there is nothing to minimise, and every run ranks the same.
    objective = _number("objective", _required(result, "objective") if fitted else result.get("objective", 0))
    if not math.isfinite(objective):
        return Fit("fc", "the objective is not finite")
    gradient = hessian_ok = ratio = None
    if fitted and "gradient" not in unchecked:
        gradient = abs(
            _number("max_gradient", _required(result, "max_gradient", ', or set unchecked = ["gradient"]'))
        )
        if not gradient < GRADIENT_LIMIT:
            failures.append(f"the largest gradient is {gradient:.3g}, not below {GRADIENT_LIMIT}")
    if fitted and "hessian" not in unchecked:
        hessian_ok = _required(result, "hessian_ok", ', or set unchecked = ["hessian"]')
        if not isinstance(hessian_ok, bool):
            raise InputError(f"the model gave hessian_ok as {str(hessian_ok)[:40]!r}. Give true or false.")
        if not hessian_ok:
            evidence = (
                " (ADMB found an eigenvalue of 0 or less, or gave no standard errors)"
                if settings.is_admb
                else ""
            )
            failures.append(f"the Hessian is not positive definite{evidence}")
    if result.get("sd_ratio") is not None:
        ratio = _number("sd_ratio", result["sd_ratio"])
        if not SD_RATIO_LIMITS[0] <= ratio <= SD_RATIO_LIMITS[1]:
            failures.append(f"the ratio of input to fitted sd is {ratio:.3g}, outside 0.98-1.02")
    if not failures and (undefined := [key for key, value in quantities.items() if not math.isfinite(value)]):
        failures.append(f"the model gives no value for {', '.join(undefined)}")
    estimates, on_bound = _estimates(_table(result, "estimates"), message, parameters, settings.is_admb)
    on_bound |= {str(name): str(_single(side)) for name, side in _table(result, "on_bound").items()}
    if failures and on_bound:
        failures.append(f"on a bound: {name_elements(list(on_bound))}")
    notes = result.get("notes") or []
    details = _series(_table(result, "series")) if message["details"] or settings.series else {}
    biomass = [value for value in details.get("series", {}).get("biomass", []) if value is not None]
    return Fit(
        "fc" if failures else "ok",
        "; ".join(failures),
        objective,
        gradient if gradient is not None and math.isfinite(gradient) else None,
        hessian_ok,
        ratio if ratio is not None and math.isfinite(ratio) else None,
        on_bound,
        quantities={key: value for key, value in quantities.items() if math.isfinite(value)},
        components=_finite(result, "components"),
        estimates=estimates,
        standard_errors={} if failures else _finite(result, "standard_errors"),
        details=details if message["details"] else {},
        mean_biomass=sum(biomass) / len(biomass) if biomass else None,
        scale_on_bound=on_bound.get("population.log_scale") == "upper",
        notes=[str(note) for note in (notes if isinstance(notes, list) else [notes])],
    )


def _estimates(
    given: Mapping[str, Any], message: Mapping[str, Any], parameters: Sequence[Parameter], is_admb: bool
) -> tuple[Estimates, dict[str, str]]:
    """Also makes sure that the model kept to the bounds and fixed values that it was given."""
    estimates: Estimates = {}
    on_bound: dict[str, str] = {}
    for p in parameters:
        asked = message["parameters"][p.path]
        if p.path not in given and not np.all(asked["fixed"]):
            raise InputError(f'the model gave no estimate of "{p.path}". Add it to "estimates".')
        values = given.get(p.path, asked["start"])
        if isinstance(values, Mapping) and p.labels and set(values) == set(p.labels):
            values = [values[label] for label in p.labels]
        values = _numbers(p.path, values)
        if len(values) != p.start.size or not all(map(math.isfinite, values)):
            raise InputError(f"the estimates of {p.path} are not {p.start.size} finite numbers.")
        estimates[p.path] = dict(zip(p.labels, values, strict=True)) if p.labels else values[0]
        (low, high), starts, fixed = p.bounds, np.ravel(asked["start"]), np.ravel(asked["fixed"])
        past = _margins(p, values, is_admb)[1]
        for name, value, start, held in zip(p.element_names(), values, starts, fixed, strict=True):
            if held and not math.isclose(value, start, rel_tol=1e-5, abs_tol=1e-9):
                raise InputError(
                    f"{name} was to stay at {start:.8g}, but the model gave {value:.8g}. Check that it holds fixed parameters and writes all their digits."
                )
            if not held and not low - past <= value <= high + past:
                raise InputError(
                    f"the model gave {name} as {value:.8g}, outside its bounds [{low:g}, {high:g}]. Check that it uses these bounds."
                )
        free = {name for name, held in zip(p.element_names(), fixed, strict=True) if not held}
        on_bound |= {name: side for name, side in at_bounds(p, values, is_admb).items() if name in free}
    return estimates, on_bound


def _margins(p: Parameter, values: Sequence[float], is_admb: bool) -> tuple[float, float]:
    """How near a bound an estimate rests on it, and how far past it one may be."""
    width = p.bounds[1] - p.bounds[0] if math.isfinite(p.bounds[0]) else 0.0
    centred = is_admb and len(values) > 1 and abs(sum(values)) <= 1e-5 * sum(map(abs, values))
    near, past = _CENTRED if centred else (_ON_BOUND, _ON_BOUND)
    return near * width, past * width


def at_bounds(p: Parameter, values: Sequence[float], is_admb: bool) -> dict[str, str]:
    (low, high), near = p.bounds, _margins(p, values, is_admb)[0]
    return {
        name: "lower" if value - low <= near else "upper"
        for name, value in zip(p.element_names(), values, strict=True)
        if min(value - low, high - value) <= near
    }


def _series(given: Mapping[str, Any]) -> dict[str, Any]:
    if not given:
        return {}
    columns = {str(name): _numbers(f"series {name}", values) for name, values in given.items()}
    if (
        "year" not in columns
        or len(set(map(len, columns.values()))) > 1
        or not np.isfinite(columns["year"]).all()
    ):
        raise InputError('the series need a "year", and one number for each year in every other.')
    series = {name: [v if math.isfinite(v) else None for v in values] for name, values in columns.items()}
    return {"series": series | {"year": [int(year) for year in columns["year"]]}}
