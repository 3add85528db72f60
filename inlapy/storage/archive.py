"""The container: a zip of one JSON document and numbered arrays."""

import io
import json
import os
import shutil
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from gmrf._types import Array
from inlapy.storage.versions import FORMAT, current_version

_DOCUMENT = "fit.json"
_ARRAY = "arrays/{}.npy"


def write(path: Path, document: dict[str, Any], arrays: list[Array]) -> None:
    """Write a file of the current version, entirely or not at all."""
    header = {"format": FORMAT, "version": current_version(), "arrays": len(arrays)}
    with _replacing(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_DOCUMENT, json.dumps(document | header, allow_nan=False))
        for number, array in enumerate(arrays):
            with archive.open(_ARRAY.format(number), "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read(path: Path) -> tuple[dict[str, Any], list[Array]]:
    """Return the document and the arrays, after checking the version and every checksum."""
    foreign = ValueError(f"{str(path)!r} is not a saved inlapy fit. Give a file that fit.save wrote.")
    with path.open("rb") as file:
        if not b"PK".startswith(file.read(2)):
            raise foreign
        with reporting_damage(path):
            archive = zipfile.ZipFile(file)
            document = json.loads(archive.read(_DOCUMENT)) if _DOCUMENT in archive.namelist() else None
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise foreign
        version = document.get("version")
        if type(version) is int and version > current_version():
            raise ValueError(
                f"{str(path)!r} was saved by a newer release, inlapy {document.get('release')}, in format version "
                f"{version}. This release reads up to version {current_version()}: upgrade inlapy."
            )
        with reporting_damage(path):
            if type(version) is not int or version < 1:
                raise ValueError(f"there is no format version {version!r}")
            members = (io.BytesIO(archive.read(_ARRAY.format(number))) for number in range(document["arrays"]))
            return document, [np.lib.format.read_array(member, allow_pickle=False) for member in members]


@contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    """Blame the file for any failure: the libraries that read it raise errors of many kinds on bad contents."""
    try:
        yield
    except ImportError:
        raise
    except Exception as error:
        raise ValueError(
            f"{str(path)!r} is truncated or damaged ({type(error).__name__}: {str(error)[:300]}). "
            "Restore it from a copy, or fit and save again."
        ) from error


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    """Yield a file that takes the place of `path` once it is complete and on the disk."""
    if path.exists() and not path.is_file():
        raise ValueError(f"Cannot save to {str(path)!r}, which is a folder or a device. Give the name of a file.")
    path = path.resolve()  # a link keeps pointing at the fit
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save the fit: there is no folder {str(path.parent)!r}.")
    temporary = path.with_name(f".inlapy-{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            with suppress(OSError):
                shutil.copymode(path, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    with suppress(OSError):  # not every system can flush a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
