"""How the dataclasses lie in Zarr.

A field that holds a large array is a Zarr array, a dataclass or a collection of arrays or dataclasses is
a group, and the rest are attributes. The root also has `format_version`, `kind` and `provenance`.
"""

import dataclasses
import shutil
import types
import typing
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import zarr
import zarr.codecs

from .errors import MrbcdiError
from .provenance import versions

FORMAT_VERSION = 3
ATTRIBUTE_LIMIT = 256  # arrays up to this size are kept as JSON: each Zarr array costs milliseconds
CHUNK_BYTES = 2**24  # a larger stack of fields is split along its first axis, such as a series' states

COMPRESSOR = zarr.codecs.BloscCodec(cname="lz4", shuffle="shuffle")  # seven times as fast as the default

T = TypeVar("T")


@contextmanager
def create(path: str | Path, kind: str, provenance: dict[str, Any] | None = None) -> Iterator[zarr.Group]:
    """A new store to fill. It appears at `path` only once it is whole."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.partial")
    header = {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "provenance": provenance or {"versions": versions()},
    }
    try:
        yield zarr.create_group(partial, overwrite=True, attributes=header)
        with warnings.catch_warnings():
            # One file of metadata opens faster, and spares readers from listing Snakemake's timestamp.
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(partial)
        if path.is_dir() and any(path.iterdir()) and not (path / "zarr.json").exists():
            raise MrbcdiError(f"{path} exists and is not a Zarr store, so it is left as it is")
        shutil.rmtree(path, ignore_errors=True)
        partial.rename(path)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def open_group(path: str | Path, kind: str) -> zarr.Group:
    """A store, for reading, after checking what it is."""
    try:
        group = zarr.open_group(Path(path), mode="r")
    except (FileNotFoundError, FileExistsError, NotADirectoryError, ValueError) as error:
        raise MrbcdiError(f"{path}: not a Zarr store") from error
    version = group.attrs.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise MrbcdiError(
            f"{path}: has format version {version}; this mrbcdi reads up to {FORMAT_VERSION}. Upgrade mrbcdi."
        )
    if group.attrs.get("kind") != kind:
        raise MrbcdiError(f"{path}: holds {group.attrs.get('kind', 'no mrbcdi data')!r}, not {kind!r}")
    return group


def save(path: str | Path, value: Any, provenance: dict[str, Any] | None = None) -> None:
    """Write a dataclass as a store."""
    with create(path, type(value).__name__.lower(), provenance) as group:
        group.attrs.update(_attributes(vars(value)))
        _write(group, vars(value))


def load(path: str | Path, cls: type[T], lean: bool = False) -> T:
    """Read back what `save` wrote. With `lean`, an even array is a read-only view of its one value."""
    group = open_group(path, cls.__name__.lower())
    try:
        return _read(group, cls, lean, **_migrated(group))
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise MrbcdiError(f"{path} is damaged ({error}). Delete it, and run again.") from error


def _migrated(group: Any) -> dict[str, Any]:
    """The fields that an older version stored in another way."""
    if (group.attrs["kind"], group.attrs["format_version"]) != ("fit", 1):
        return {}
    offsets, blur, background = (_member(group, key, np.ndarray) for key in ("offsets", "blur", "background"))
    rows = {"offset": offsets, "blur": blur, "background": background}
    return {"terms": [{k: np.array(v[i]) for k, v in rows.items() if v.any()} for i in range(len(blur))]}


def _is_group(value: Any) -> bool:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
    return dataclasses.is_dataclass(value) or any(isinstance(v, np.ndarray) or _is_group(v) for v in items)


def _write(group: zarr.Group, members: dict[str, Any]) -> None:
    """Those that are not attributes."""
    for name, value in members.items():
        if _is_group(value):
            inner = _members(value)
            _write(group.create_group(name, attributes=_attributes(inner)), inner)
        elif name == "gain" and value.nbytes > CHUNK_BYTES and value.dtype == np.float32 and np.ptp(value):
            _write(group.create_group(name), _factors(value))
        elif _is_large(value):
            _write_array(group, name, value)


def _factors(gain: np.ndarray) -> dict[str, np.ndarray]:
    """A gain is nearly a factor by frame times one by pixel. The rest, in its last bits, packs well."""
    by_pixel = np.median(gain[:: 1 + len(gain) // 7], axis=0)
    by_frame = np.median(gain[:, ::8, ::8] / by_pixel[::8, ::8].clip(1e-9), axis=(1, 2))
    rest = gain.view(np.int32) - _bits(by_frame, by_pixel)
    return {"by_frame": by_frame, "by_pixel": by_pixel, "rest": rest}


def _bits(by_frame: np.ndarray, by_pixel: np.ndarray) -> np.ndarray:
    """Of their product, and a little less, so that a small rest is positive and fills one byte."""
    return np.multiply.outer(by_frame, by_pixel).view(np.int32) - 128


def _members(value: Any) -> dict[str, Any]:
    if isinstance(value, list):
        return {"length": len(value)} | {str(i): item for i, item in enumerate(value)}
    return value if isinstance(value, dict) else vars(value)


def _is_large(value: Any) -> bool:
    return isinstance(value, np.ndarray) and (value.size > ATTRIBUTE_LIMIT or value.dtype != np.float64)


def _attributes(members: dict[str, Any]) -> dict[str, Any]:
    small = {name: value for name, value in members.items() if not (_is_group(value) or _is_large(value))}
    return {name: v.tolist() if isinstance(v, np.ndarray | np.generic) else v for name, v in small.items()}


def _write_array(group: zarr.Group, name: str, value: np.ndarray) -> None:
    chunks = tuple(min(max(n, 1), 256) for n in value.shape)
    chunks = (1, *chunks[1:]) if value.ndim > 3 and value.nbytes > CHUNK_BYTES else chunks
    if value.size and value.min() == value.max():
        group.create_array(
            name, shape=value.shape, dtype=value.dtype, chunks=chunks, fill_value=value.flat[0]
        )
    else:  # Zarr's own search for empty chunks takes longer than writing them
        group.create_array(
            name, data=value, chunks=chunks, compressors=COMPRESSOR, config={"write_empty_chunks": True}
        )


def _read(group: Any, hint: Any, lean: bool, **given: Any) -> Any:
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        # A field added since the store was written keeps its default.
        kinds = {k: v for k, v in typing.get_type_hints(hint).items() if k in group.attrs or k in group}
        return hint(**{name: _member(group, name, kind, lean) for name, kind in kinds.items()} | given)
    if typing.get_origin(hint) is dict:
        return {name: _member(group, name, typing.get_args(hint)[1], lean) for name in (*group.attrs, *group)}
    return [_member(group, str(i), typing.get_args(hint)[0], lean) for i in range(group.attrs["length"])]


def _member(group: Any, name: str, hint: Any, lean: bool = False) -> Any:
    if isinstance(hint, types.UnionType):  # something or None, and None is an attribute
        hint = typing.get_args(hint)[0]
    if name in group.attrs:
        value = group.attrs[name]
        return np.array(value, float) if hint is np.ndarray and value is not None else value
    member = group[name]
    if hint is not np.ndarray:
        return _read(member, hint, lean)
    if isinstance(member, zarr.Group):
        by_frame, by_pixel, rest = (
            _member(member, key, np.ndarray) for key in ("by_frame", "by_pixel", "rest")
        )
        return (rest + _bits(by_frame, by_pixel)).view(np.float32)
    if lean and not member.nchunks_initialized:
        return np.broadcast_to(member.fill_value, member.shape)
    return member[...]
