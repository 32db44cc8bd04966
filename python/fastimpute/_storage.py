"""The model file: a NumPy ``.npz`` archive of plain arrays and one JSON header. No pickle."""

import hashlib
import json
import os
import secrets
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import Field, fields
from pathlib import Path
from typing import Any, ClassVar, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

FORMAT_VERSION = 2

PathLike: TypeAlias = str | os.PathLike[str]
_Content = TypeVar("_Content")


class Saveable:
    """A dataclass that model files may hold. Its name and fields are part of the format."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    def __init_subclass__(cls) -> None:
        _CLASSES.setdefault(cls.__name__, cls)


_CLASSES: dict[str, type[Saveable]] = {}


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a temporary path to write, which takes the place of `path` only if all goes well."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    temporary = target.with_name(f".{secrets.token_hex(8)}{target.suffix}")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        if target.is_file():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def save(content: Saveable, path: PathLike) -> None:
    """Write a model file, atomically."""
    arrays: dict[str, Any] = {}
    model = _encode(content, "model", arrays)
    header = {
        "format": "fastimpute",
        "version": FORMAT_VERSION,
        "model": model,
        "sha256": _digest(model, arrays),
    }
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    with replacing(path) as temporary, temporary.open("xb") as file:
        np.savez(file, **arrays)


def load(path: PathLike, check: Callable[[object], _Content]) -> _Content:
    """Read a model file. `check` raises if the content is not sound."""
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                if header["format"] != "fastimpute" or not header["version"] >= 1:
                    raise ValueError("its header names another format")
                if header["version"] <= FORMAT_VERSION:
                    arrays = {name: archive[name] for name in archive if name != "header"}
                    digest = _digest(header["model"], arrays)
                    if header.get("sha256", digest) != digest:
                        raise ValueError("it has changed since it was saved")
                    return check(_decode(header["model"], arrays))
        except MemoryError as error:
            raise ValueError(f"{path} is too large for this machine, or is damaged.") from error
        except Exception as error:  # a damaged file can fail in any way, in any of its readers
            raise ValueError(
                f"{path} is not a fastimpute model, or is damaged: {error}. "
                "Restore it from a copy, or fit and save the model again."
            ) from error
    raise ValueError(
        f"{path} has format version {header['version']}, and this fastimpute reads versions up to "
        f"{FORMAT_VERSION}. Upgrade fastimpute to open it."
    )


def _digest(model: Any, arrays: Mapping[str, NDArray[Any]]) -> str:
    digest = hashlib.sha256(json.dumps(model).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        digest.update(np.ravel(array).view(np.uint8).data)
    return digest.hexdigest()


def _encode(value: Any, key: str, arrays: dict[str, Any]) -> Any:
    def each(items: Mapping[str, Any]) -> dict[str, Any]:
        return {name: _encode(item, f"{key}.{name}", arrays) for name, item in items.items()}

    if isinstance(value, np.ndarray):
        arrays[key] = value
        return {"array": key}
    if isinstance(value, Saveable):
        content = {field.name: getattr(value, field.name) for field in fields(value)}
        return {"class": type(value).__name__, "fields": each(content)}
    if isinstance(value, dict):
        if all(isinstance(name, str) for name in value):
            return {"dict": each(value)}
        return {"pairs": _encode(list(value.items()), key, arrays)}
    if isinstance(value, tuple | list):
        return [_encode(item, f"{key}.{i}", arrays) for i, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def _decode(node: Any, arrays: Mapping[str, NDArray[Any]]) -> Any:
    def each(items: dict[str, Any]) -> dict[str, Any]:
        return {name: _decode(item, arrays) for name, item in dict(items).items()}

    if isinstance(node, list):
        return tuple(_decode(item, arrays) for item in node)
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return arrays[node["array"]]
    if "pairs" in node:
        return dict(_decode(node["pairs"], arrays))
    if "dict" in node:
        return each(node["dict"])
    return _CLASSES[node["class"]](**each(node["fields"]))
