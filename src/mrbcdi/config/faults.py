"""Pydantic's errors, reworded as one line for each mistake in a config."""

import difflib
import reprlib
import typing
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from .sample import Config, Sample, Scanned

NO_VALUE = "has no value. Give one ({} for all defaults), or leave the key out"
SOURCES = ("simulated", "prepared", "measured")
KEYS_FROM: dict[str | int, int] = {"samples": 2, "particles": 2, "series": 3}  # a union adds its branch

Place = tuple[str | int, ...]


def describe_faults(error: ValidationError, raw: Mapping[str, Any]) -> list[str]:
    """Misspelt keys come first, since they often cause the rest."""
    errors = error.errors()
    # A wrong setting at the top of the config fails again in every sample that inherits it.
    shared = {(e["loc"], e["msg"]) for e in errors}
    depths = [KEYS_FROM.get((*e["loc"], "")[0]) for e in errors]
    errors = [
        e for e, n in zip(errors, depths, strict=True) if not (n and (e["loc"][n:], e["msg"]) in shared)
    ]
    places: dict[Place, list[ErrorDetails]] = {}
    for e in sorted(errors, key=lambda e: e["type"] != "extra_forbidden"):
        places.setdefault(_place(e, raw), []).append(e)
    outer = {place[:n] for place in places for n in range(len(place))}
    misspelt = {place[:-1] for place, found in places.items() if found[0]["type"] == "extra_forbidden"}
    return [
        (f"{_dotted(place)}: " if place else "") + _reason(place, found)
        for place, found in places.items()
        if place not in outer and not (found[0]["type"] == "missing" and place[:-1] in misspelt)
    ]


def sections(annotation: Any) -> Iterator[type[BaseModel]]:
    """The sections that a value of this type may hold."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from sections(argument)


def _place(error: ErrorDetails, raw: Any) -> Place:
    """The error's location in what the user wrote, without the names of a union's branches."""
    place = []
    for part in error["loc"]:
        if (isinstance(raw, Mapping) and part in raw) or (
            isinstance(raw, list | tuple) and isinstance(part, int) and part < len(raw)
        ):
            place.append(part)
            raw = raw[part]  # type: ignore[index]
    if error["type"] == "missing" and isinstance(error["loc"][-1], str):
        place.append(error["loc"][-1])
    return tuple(place)


def _dotted(place: Place) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).removeprefix(".")


def _reason(place: Place, errors: list[ErrorDetails]) -> str:
    # Of a union's branches, those of the wrong type say least.
    errors = [e for e in errors if not e["type"].endswith(("_type", "_parsing"))] or errors
    first = errors[0]
    if first["type"] == "extra_forbidden":
        return f"unknown key. {_advice(place)}"
    if first["type"] == "missing":
        if isinstance(first["loc"][-1], str):
            return "this key is required"
        return f"needs {max(int(e['loc'][-1]) for e in errors if e['type'] == 'missing') + 1} values"
    if first["type"] == "value_error":
        # `simulated:` with nothing after it reads as no section at all.
        given = first["input"] if isinstance(first["input"], Mapping) else {}
        empty = [key for key in SOURCES if key in given and given[key] is None]
        return f"{empty[0]} {NO_VALUE}" if empty else first["msg"].removeprefix("Value error, ")
    if first["type"] == "string_pattern_mismatch" and (first["loc"][-1] == "[key]" or place[-1] == "name"):
        return "a name holds only letters, digits and _ . + -, and does not start with . + -"
    if first["input"] is None:
        return NO_VALUE
    wanted = " or ".join(dict.fromkeys(_wanted(place, e) for e in errors))
    return f"should {wanted.replace(' or be ', ' or ')}, not {reprlib.repr(first['input'])}"


def _wanted(place: Place, error: ErrorDetails) -> str:
    limits = error.get("ctx", {})
    match error["type"]:
        case "model_type" | "dict_type":
            return "hold keys with values"
        case "tuple_type" | "list_type":
            return "be a list"
        case "too_long":
            return f"have at most {limits['max_length']} values"
        case "too_short":
            return f"have {limits['min_length']} or more values"
        case "path_type" | "string_type":
            return "be text (put it in quotes)"
        case "string_pattern_mismatch" if place[-1] == "device":
            return "be auto, cpu, cuda or cuda:N"
    return error["msg"].split(", unable to")[0].split(", got a")[0].split(" should ", 1)[-1]


def _advice(place: Place) -> str:
    here: list[type[BaseModel]] = [Config]
    for part in (place[0], *place[2:-1]) if place[0] in KEYS_FROM and len(place) > 2 else place[:-1]:
        fields = [model.model_fields[part] for model in here if part in model.model_fields]
        here = [inner for field in fields for inner in sections(field.annotation)] or here
    keys = list(dict.fromkeys(key for model in here for key in model.model_fields))
    key = str(place[-1])
    if Scanned in here and key in Scanned.model_fields:
        return "A series has either states, or numbers and the keys of a sample."
    homes = [home for home, model in _all_sections(Config, "") if key in model.model_fields]
    if key in Sample.model_fields:  # series and particles have all of a sample's keys
        homes = [home for home in homes if home not in ("series", "particles")]
    if close := difflib.get_close_matches(key.lower(), keys, 1, 0.8 if homes else 0.6):
        return f"Did you mean {close[0]}?"
    if homes:
        return f"It belongs under {' or '.join(dict.fromkeys(homes))}."
    return f"The keys here are {', '.join(keys)}."


def _all_sections(model: type[BaseModel], name: str) -> Iterator[tuple[str, type[BaseModel]]]:
    yield name or "no other key", model
    for key, field in model.model_fields.items():
        for inner in sections(field.annotation):
            yield from _all_sections(inner, "a sample" if inner is Sample else key)
