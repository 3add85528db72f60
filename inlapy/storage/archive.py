"""The container: a zip of one JSON document and numbered arrays."""

import io
import json
import math
import os
import shutil
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from gmrf._types import Array
from inlapy.model.memory import require_memory
from inlapy.storage.versions import FORMAT, current_version

_DOCUMENT = "fit.json"
_ARRAY = "arrays/{}.npy"
_MAX_RATIO = 1032  # that deflate can reach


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
            _check_sizes(archive.infolist(), os.fstat(file.fileno()).st_size)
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
            return document, [_read_array(archive.read(_ARRAY.format(number))) for number in range(document["arrays"])]


def _check_sizes(members: list[zipfile.ZipInfo], length: int) -> None:
    """Believe the zip's directory only as far as the file's `length` bears it out."""
    if sum(member.compress_size for member in members) > length or any(
        member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        or member.file_size > _MAX_RATIO * member.compress_size
        for member in members
    ):
        raise ValueError("its members are not of the sizes or the compression that it declares")
    require_memory(sum(member.file_size for member in members), "Its contents", None)


def _read_array(contents: bytes) -> Array:
    """Check the header first, since NumPy allocates what that declares before it reads any data."""
    member = io.BytesIO(contents)
    short = npy.read_magic(member) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if short else npy.read_array_header_2_0)(member)
    if not dtype.hasobject and math.prod(shape) * max(dtype.itemsize, 1) != len(contents) - member.tell():
        raise ValueError(f"an array of shape {shape} has {len(contents) - member.tell():,} bytes")
    return npy.read_array(io.BytesIO(contents), allow_pickle=False)


@contextmanager
def reporting_damage(path: Path, fault: str = "is truncated or damaged") -> Iterator[None]:
    """Blame the file for any failure: the libraries that read it raise errors of many kinds on bad contents."""
    try:
        yield
    except ImportError:
        raise
    except Exception as error:
        raise ValueError(
            f"{str(path)!r} {fault} ({type(error).__name__}: {str(error)[:300]}). "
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
