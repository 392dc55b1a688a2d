"""The key reference of config/README.md. `python -m mrbcdi.config.reference config/README.md` renews it."""

import ast
import inspect
import json
import sys
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from .base import Section
from .faults import sections
from .sample import Config, Particles, Sample, Scanned, Settings
from .series import Axis, Beamtime, States

MARK = "<!-- From here on, written by: python -m mrbcdi.config.reference config/README.md -->"
LIMITS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
NOUNS = {"string": "text", "boolean": "true or false", "object": "keys with values"}


def renewed(readme: str) -> str:
    """The README, with the reference of today's model below the mark."""
    tables = [
        _table("Top of the config", Config, _own_keys(Config)),
        _table("A sample", Sample, _own_keys(Sample)),
        _table("Settings, for one sample or for all", Settings, list(Settings.model_fields)),
    ]
    tables += [
        _table(title, model, keys) + f"\n\nAlso {others}." * bool(others)
        for title, model, keys, others in (
            ("A series of named samples", States, list(States.model_fields), ""),
            (
                "A series of scans",
                Scanned,
                ["numbers", "full_reports"],
                "`axis`, `follow` and a sample's keys",
            ),
            ("`axis`", Axis, list(Axis.model_fields), ""),
            ("`particles`", Particles, [], "`numbers` and a sample's keys"),
            ("`measured` beside `numbers`", Beamtime, ["scans"], "the other keys of `measured`"),
        )
    ]
    paths: dict[type[BaseModel], list[str]] = {}
    for path, model in [
        *_below(Sample, _own_keys(Sample)),
        *_below(Settings, list(Settings.model_fields)),
        *_below(Config, ["paper"]),
    ]:
        paths.setdefault(model, []).append(f"`{path}`")
    owners: dict[tuple[str, str | None], str] = {}  # a key that two sections inherit is described once
    for model, names in paths.items():
        owner = {
            key: owners.setdefault((key, _meanings(model).get(key)), names[0]) for key in model.model_fields
        }
        table = _table(", ".join(names), model, [key for key in owner if owner[key] == names[0]])
        if shared := [key for key in owner if owner[key] != names[0]]:
            table += f"\n\nAlso, as in {owner[shared[0]]}: {', '.join(f'`{key}`' for key in shared)}."
        tables.append(table)
    return "\n\n".join([readme.partition(MARK)[0] + MARK, *tables]) + "\n"


@cache
def _meanings(model: type[BaseModel]) -> dict[str, str]:
    """The docstring below each key. Pydantic could read them too, but would at the start of every run."""
    owners = (owner for owner in reversed(model.__mro__) if issubclass(owner, Section))
    bodies = (ast.parse(inspect.getsource(owner)).body[0] for owner in owners)
    return {
        ast.unparse(key.target): ast.literal_eval(text.value)
        for body in bodies
        for key, text in pairwise(ast.iter_child_nodes(body))
        if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


def _own_keys(model: type[BaseModel]) -> list[str]:
    return [key for key in model.model_fields if key not in Settings.model_fields]


def _below(model: type[BaseModel], keys: list[str]) -> Iterator[tuple[str, type[BaseModel]]]:
    for key in keys:
        for inner in sections(model.model_fields[key].annotation):
            yield key, inner
            yield from ((f"{key}.{path}", deeper) for path, deeper in _below(inner, list(inner.model_fields)))


def _table(title: str, model: type[BaseModel], keys: list[str]) -> str:
    schema = model.model_json_schema()["properties"]
    rows = [f"### {title}", "", _line(model.__doc__)]
    rows += ["", "| key | value | default | meaning |", "|---|---|---|---|"] * bool(keys)
    for key in keys:
        field = model.model_fields[key]
        meaning = _meanings(model).get(key) or next(
            (inner.__doc__ for inner in sections(field.annotation)), ""
        )
        rows.append(f"| `{key}` | {_kind(schema[key])} | {_default(field)} | {_line(meaning)} |")
    return "\n".join(rows)


def _line(text: str | None) -> str:
    return " ".join((text or "").split()).replace("|", "\\|")


def _kind(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return "; or ".join(dict.fromkeys(_kind(one) for one in schema["anyOf"] if one.get("type") != "null"))
    if "$ref" in schema:
        return "section"
    if "enum" in schema or "const" in schema:
        return ", ".join(_code(value) for value in schema.get("enum", [schema.get("const")]))
    if "prefixItems" in schema:
        kinds = list(dict.fromkeys(map(_kind, schema["prefixItems"])))
        return f"list of {len(schema['prefixItems'])} ({'; '.join(kinds)})"
    if schema.get("type") == "array":
        return f"list ({_kind(schema['items'])})"
    noun = schema.get("format") or schema.get("type", "anything")
    limits = ", ".join(f"{sign} {schema[name]:g}" for name, sign in LIMITS.items() if name in schema)
    return f"{NOUNS.get(noun, noun)} {limits}".strip()


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    if default is None or isinstance(default, BaseModel):
        return ""
    if isinstance(default, tuple) and default and isinstance(default[0], BaseModel):
        return " ".join(_code(item) for item in default)
    return _code(default)


def _code(value: Any) -> str:
    return "`" + json.dumps(to_jsonable_python(value, exclude_none=True)).replace('"', "") + "`"


if __name__ == "__main__":
    file = Path(sys.argv[1])
    file.write_text(renewed(file.read_text(encoding="utf-8")), encoding="utf-8")
