"""Versioned files that are written whole or not at all, and never hold pickles."""

import contextlib
import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dss_hw._errors import InputError, RunError
from dss_hw._text import PathLike

PARTIAL_SUFFIX = ".partial"

# What reading a truncated or altered file can raise, here or in the code that uses its fields.
_DAMAGE = (
    ValueError, LookupError, TypeError, AttributeError, EOFError, OSError, RuntimeError,
    zipfile.BadZipFile, zlib.error,
)  # fmt: skip


def write_atomically(path: PathLike, content: bytes | str) -> None:
    path = Path(path)
    partial = path.with_name(f".{path.name}{PARTIAL_SUFFIX}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(partial, "wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise RunError(
            f"Cannot write {path}: {error.strerror}. Files saved before are intact: "
            "free some space or correct the path, then repeat the command."
        ) from error


@dataclass(frozen=True)
class Format:
    """A kind of stored file: a JSON header, alone or in a NumPy archive beside arrays."""

    name: str
    version: int

    def write_json(self, path: PathLike, fields: Mapping[str, Any]) -> None:
        write_atomically(path, json.dumps(self._header(fields), indent=1) + "\n")

    def write_arrays(
        self, path: PathLike, fields: Mapping[str, Any], arrays: Mapping[str, Any]
    ) -> None:
        buffer = io.BytesIO()
        header = np.frombuffer(json.dumps(self._header(fields)).encode(), np.uint8)
        np.savez_compressed(buffer, header=header, **arrays)
        write_atomically(path, buffer.getvalue())

    @contextlib.contextmanager
    def read_json(self, path: PathLike) -> Iterator[dict[str, Any]]:
        """Yield the fields. A failure to use them is reported as damage to the file."""
        with naming_damage(path, self.name):
            yield self._checked(json.loads(Path(path).read_bytes()), path)

    @contextlib.contextmanager
    def read_arrays(self, path: PathLike) -> Iterator[tuple[dict[str, Any], dict[str, np.ndarray]]]:
        with naming_damage(path, self.name):
            with zipfile.ZipFile(path) as archive:
                # Reading each member to its end is what checks its CRC.
                members = {Path(name).stem: archive.read(name) for name in archive.namelist()}
            arrays = {k: np.load(io.BytesIO(v), allow_pickle=False) for k, v in members.items()}
            yield self._checked(json.loads(arrays.pop("header").tobytes()), path), arrays

    def _header(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        return {"format": f"dss_hw {self.name}", "version": self.version, **fields}

    def _checked(self, header: dict[str, Any], path: PathLike) -> dict[str, Any]:
        if header.pop("format") != f"dss_hw {self.name}":
            raise InputError(f"{path} is not a dss_hw {self.name}. Check the path.")
        if (version := header.pop("version")) > self.version:
            raise InputError(
                f"{path} has format version {version}, and this dss_hw reads up to "
                f"{self.version}. Upgrade dss_hw."
            )
        return header


@contextlib.contextmanager
def naming_damage(path: PathLike, kind: str) -> Iterator[None]:
    if not Path(path).is_file():
        raise InputError(f"There is no {kind} at {path}. Check the path.")
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged, or is not a dss_hw {kind} ({error}). "
            "Restore it from a copy. A job's file in chunks/ can be deleted, and that job then "
            "runs again."
        ) from error
