"""From a config file, however an editor saved it, to the validated model or one clear message."""

import codecs
import difflib
import re
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ValidationError

from ..errors import MrbcdiError
from .sample import Config

SIZE_LIMIT = 16 * 2**20  # bytes
FAULTS_SHOWN = 5


def load_config(path: str | Path) -> Config:
    """Read and validate a config file."""
    return validate(read_config(Path(path)), Path(path))


def read_config(path: Path) -> dict[str, Any]:
    """The plain content of a YAML or JSON file."""
    try:
        if path.stat().st_size > SIZE_LIMIT:
            raise MrbcdiError(f"{path}: too large for a config (over {SIZE_LIMIT >> 20} MB)")
        raw = yaml.load(_decode(path.read_bytes()), _Loader)
    except OSError as error:
        raise MrbcdiError(f"{path}: {error.strerror}") from error
    except yaml.MarkedYAMLError as error:
        raise MrbcdiError(f"{path}, {_syntax_fault(error)}") from error
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise MrbcdiError(f"{path}: not a YAML text file") from error
    if not isinstance(raw, dict):
        raise MrbcdiError(f"{path}: a config holds keys and values, starting with `samples:`")
    return raw


def validate(raw: Mapping[str, Any], file: Path | None = None) -> Config:
    """The config as a model. Relative paths start at the folder of `file`, or else at the working folder."""
    try:
        return Config.model_validate(raw, context={"folder": file.absolute().parent if file else Path.cwd()})
    except ValidationError as error:
        faults = _faults(error, raw)
        lines = faults[:FAULTS_SHOWN]
        if len(faults) > FAULTS_SHOWN:
            lines.append(f"and {len(faults) - FAULTS_SHOWN} more")
        separator = "\n  " if len(lines) > 1 else " "
        raise MrbcdiError(separator.join([f"{file or 'config'}:", *lines])) from None


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252")


class _Loader(yaml.SafeLoader):
    """YAML as people mean it: keys are text and unique, 1e5 is a number, and scan 011 is eleven."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        return super().construct_mapping(node, deep)

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag != "tag:yaml.org,2002:merge":
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"{key.value} is given twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
                key.tag = "tag:yaml.org,2002:str"
        return node


def _syntax_fault(error: yaml.MarkedYAMLError) -> str:
    mark = error.problem_mark or error.context_mark
    problem = str(error.problem)
    if r"'\t'" in problem:
        problem = "indent with spaces, not tabs"
    elif "escape" in problem:
        problem = "a backslash needs single quotes around its text, not double ones"
    elif error.context_mark and mark and error.context_mark.line != mark.line:
        problem += f", {error.context} from line {error.context_mark.line + 1}"
    return f"line {mark.line + 1 if mark else 1}: {problem}"


def _faults(error: ValidationError, raw: Mapping[str, Any]) -> list[str]:
    return [".".join(map(str, e["loc"])) + ": " + e["msg"] for e in error.errors()]
