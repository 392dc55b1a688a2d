"""From a config file to the validated model or one clear message."""

import json
import re
from collections.abc import Mapping
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from ..errors import MrbcdiError
from .faults import describe_faults
from .sample import Config

SIZE_LIMIT = 4 * 2**20  # bytes
FAULTS_SHOWN = 5
TAG = "tag:yaml.org,2002:"

ORIGINAL = "__original__"
"""The key under which the copy of a config names the file that it was made from."""


def load_config(path: str | Path) -> Config:
    """Read and validate a config file."""
    return validate(read_config(Path(path)), Path(path))


def read_config(path: Path) -> dict[str, Any]:
    """The plain content of a YAML or JSON file."""
    try:
        if path.stat().st_size > SIZE_LIMIT:
            raise MrbcdiError(f"{path}: too large for a config (over {SIZE_LIMIT >> 20} MB)")
        text = read_text(path)
        for number, line in enumerate(text.splitlines(), 1):
            # YAML takes it for a letter, and would then blame a key that looks right.
            if re.match(r"([^#'\"]*[:,-])? *\xa0", line):
                raise MrbcdiError(
                    f"{path}, line {number}: has a no-break space, as text from a web page or a mail may. "
                    "Replace each with an ordinary space."
                )
        raw = _parse(text)
    except OSError as error:
        raise MrbcdiError(f"{path}: {error.strerror}") from error
    except yaml.MarkedYAMLError as error:
        raise MrbcdiError(f"{path}, {_syntax_fault(error)}") from error
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise MrbcdiError(f"{path}: not a YAML text file") from error
    if not isinstance(raw, dict):
        raise MrbcdiError(f"{path}: a config holds keys with values, such as `samples:`")
    return raw


def validate(raw: Mapping[str, Any], file: Path | None = None, archived: bool = False) -> Config:
    """The config as a model. Relative paths start at the folder of `file`, or else at the working folder.

    With `archived`, the raw data need not exist.
    """
    context = {"folder": file.absolute().parent if file else Path.cwd(), "archived": archived}
    try:
        return Config.model_validate(raw, context=context)
    except ValidationError as error:
        faults = describe_faults(error, raw)
        lines = faults[:FAULTS_SHOWN]
        if len(faults) > FAULTS_SHOWN:
            lines.append(f"and {len(faults) - FAULTS_SHOWN} more")
        separator = "\n  " if len(lines) > 1 else " "
        raise MrbcdiError(separator.join([f"{file or 'config'}:", *lines])) from None


def read_text(path: Path, errors: str = "strict") -> str:
    """UTF-8. With `errors` as "replace", a stray byte spoils only the word that holds it."""
    advice = "is not UTF-8 text. Open the file in an editor, and save it with the encoding UTF-8."
    try:
        text = path.read_bytes().decode("utf-8-sig", errors)
    except UnicodeDecodeError as error:
        raise MrbcdiError(f"{path}, line {len(error.object[: error.end].splitlines())}: {advice}") from None
    if "\0" in text[:4]:  # as in UTF-16
        raise MrbcdiError(f"{path}: {advice}")
    return text


def _parse(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_unique)
    except ValueError:
        # The round trip unties the aliases.
        return json.loads(json.dumps(yaml.load(text, _Loader)))


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(pairs)) < len(pairs):
        raise ValueError("a repeated key, which the YAML reader will name")
    return dict(pairs)


class _Loader(yaml.SafeLoader):
    """YAML as people mean it: keys are text and unique, and nothing is octal, a date or a time.

    Words such as 011, 1.50 and `on` stay text, as they may be names. The model reads them as the key needs.
    """

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [(tag, pattern) for tag, pattern in rules if tag.removeprefix(TAG) in ("null", "merge")]
        for first, rules in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()
        if getattr(event, "tag", None) not in (None, TAG + "str"):
            raise yaml.MarkedYAMLError(problem="tags are not allowed", problem_mark=event.start_mark)
        return super().compose_node(parent, index)

    def construct_document(self, node: yaml.Node) -> Any:
        """Aliases of aliases multiply, so the size is added up before anything is built."""

        @cache
        def size(node: yaml.Node) -> int:
            if isinstance(node, yaml.ScalarNode):
                return len(node.value) + 2
            inner = chain(*node.value) if isinstance(node, yaml.MappingNode) else node.value
            if (total := 2 + sum(map(size, inner))) > SIZE_LIMIT:
                problem = f"with its aliases written out, this is over the limit of {SIZE_LIMIT >> 20} MB"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)
            return total

        size(node)
        return super().construct_document(node)

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, value in node.value:
            if node.flow_style and value.value == "" and re.match(r"[-+.]?\d", str(key.value)):
                problem = "within {...}, a comma ends the value. Put a list in [...], and write 9,5 as 9.5"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            if isinstance(key, yaml.ScalarNode) and key.tag != TAG + "merge":
                if key.value in seen:
                    problem = f"{key.value} is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
                key.tag = TAG + "str"
        return node


def _number(_: yaml.SafeLoader, node: yaml.ScalarNode) -> int | float | str:
    """A number where that loses nothing of its spelling, and for 1e5, which a count would refuse as text."""
    text: str = node.value
    number = int(text) if text.lstrip("+-").isdecimal() else float(text)
    return number if str(number) == text or re.search(r"[eE]\+?\d", text) else text


_Loader.add_implicit_resolver(TAG + "bool", re.compile(r"(?i)(true|false)$"), list("tTfF"))
_Loader.add_implicit_resolver(
    TAG + "float", re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"), list("-+.0123456789")
)
_Loader.add_constructor(TAG + "float", _number)


def _syntax_fault(error: yaml.MarkedYAMLError) -> str:
    mark = error.problem_mark or error.context_mark
    problem = str(error.problem)
    if r"'\t'" in problem:
        problem = "indent with spaces, not tabs"
    elif "'`'" in problem:
        problem = "remove the ``` lines around the config"
    elif "escape" in problem:
        problem = "text with a backslash needs single quotes, not double ones"
    elif error.context_mark and mark and error.context_mark.line != mark.line:
        problem += f", {error.context} from line {error.context_mark.line + 1}"
    return f"line {mark.line + 1 if mark else 1}: {problem}"
