"""A hash of the code that a script runs, found by following its imports.

Comments, docstrings and layout do not count. Otherwise a module counts as a whole, together with the data
files of its subpackage. There are two exceptions.
The config's modules all import each other, so only the definitions that are used count. This package
runs the jobs and changes no result, so it does not count.
"""

import ast
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..provenance import checksum, digest

PACKAGE = Path(__file__).parents[1]

Use = tuple[Path, str | None]
"""A module, and the one name taken from it, if it is only one."""


@cache
def code_hash(script: Path) -> str:
    return digest(sorted(filter(None, code_used(script).values())))[:16]


@cache
def noted_hash(script: Path, folder: Path) -> str:
    """The same, from a note in this folder if no file has changed since. Parsing takes half a second."""
    note, state = folder / f"code-{script.stem}", digest([checksum(script), _package_state()])
    with suppress(OSError, ValueError):
        noted, found, check = note.read_text().split()
        if (noted, check) == (state, digest(found)):
            return found
    found = code_hash(script)
    with suppress(OSError):
        note.write_text(f"{state} {found} {digest(found)}")  # the check shows up half a note
    return found


@cache
def _package_state() -> str:
    files = (path for path in PACKAGE.rglob("*") if "__pycache__" not in path.parts and path.is_file())
    return digest({str(path): checksum(path) for path in files})


def code_used(script: Path) -> dict[Use, str]:
    """The syntax of all that the script uses, or for a data file its checksum."""
    found: dict[Use, str] = {}
    pending: list[Use] = [(script, None)]
    while pending:
        path, name = pending.pop()
        if (subpackage := _subpackage(path)) != "config":
            name = None
        if (path, name) not in found and subpackage != "pipeline":
            found[path, name], uses = _definitions(path).get(name, ("", [])) if name else _module(path)
            pending += uses
    for folder in {_subpackage(path) for path, _ in found} - {""}:
        found |= _data_files(PACKAGE / folder)
    return found


@cache
def _subpackage(path: Path) -> str:
    return str(path.parent.relative_to(PACKAGE)) if PACKAGE in path.parent.parents else ""


@cache
def _parse(path: Path) -> ast.Module:
    return ast.parse(path.read_bytes(), path)


def _syntax(node: object) -> str:
    """Unlike `ast.dump`, this is the same under every Python: new ones add fields that are empty."""
    if type(node) is ast.Name:  # the commonest by far
        return node.id
    if type(node) is list:
        return "".join([f"{_syntax(item)}," for item in node if not _is_docstring(item)])
    if type(node) is ast.Constant:
        return f"<{node.value!a}>"
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = [f"{name}={_syntax(value)};" for name in node._fields if (value := getattr(node, name))]
    return f"{type(node).__name__}({''.join(fields)})"


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


@cache
def _module(path: Path) -> tuple[str, list[Use]]:
    return _syntax(_parse(path).body), [use for _, use in _imports(path, _parse(path))]


@cache
def _definitions(path: Path) -> dict[str, tuple[str, list[Use]]]:
    """The syntax and the uses of each name that a module defines or imports."""
    found: dict[str, tuple[str, list[Use]]] = {}
    for statement in _parse(path).body:
        imports = list(_imports(path, statement))
        if isinstance(statement, ast.Import | ast.ImportFrom):
            found |= {name: ("", [use]) for name, use in imports}
        for name in _defined(statement):
            source, uses = found.get(name, ("", []))
            uses = uses + [use for _, use in imports]
            uses += [(path, node.id) for node in ast.walk(statement) if isinstance(node, ast.Name)]
            found[name] = source + _syntax(statement), uses
    return found


def _defined(statement: ast.stmt) -> set[str]:
    if isinstance(statement, ast.ClassDef | ast.FunctionDef):
        return {statement.name}
    return {n.id for n in ast.walk(statement) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}


def _imports(path: Path, node: ast.AST) -> Iterator[tuple[str, Use]]:
    """What is imported from this package at any depth below a node, and under which name."""
    if isinstance(node, ast.Import):
        for alias in node.names:
            if file := _module_file(PACKAGE.parent.joinpath(*alias.name.split("."))):
                yield alias.asname or PACKAGE.name, (file, None)
    elif isinstance(node, ast.ImportFrom):
        base = path.parents[node.level - 1] if node.level else PACKAGE.parent
        source = base.joinpath(*(node.module or "").split("."))
        for alias in node.names:
            if file := _module_file(source / alias.name):
                yield alias.asname or alias.name, (file, None)
            elif file := _module_file(source):
                yield alias.asname or alias.name, (file, None if alias.name == "*" else alias.name)
    else:
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, ast.expr):
                yield from _imports(path, child)


@cache
def _module_file(stem: Path) -> Path | None:
    files = (stem / "__init__.py", stem.with_suffix(".py")) if stem.is_relative_to(PACKAGE) else ()
    # Listing the folder keeps `Scan` apart from scan.py on file systems that ignore case.
    return next((f for f in files if f.is_file() and f in f.parent.iterdir()), None)


@cache
def _data_files(folder: Path) -> dict[Use, str]:
    files = (path for path in folder.rglob("*") if path.is_file() and not path.name.startswith("."))
    return {(f, None): checksum(f) for f in files if f.suffix != ".py" and "__pycache__" not in f.parts}
