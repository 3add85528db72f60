"""Reading and rewriting the parts of a saved fit, without the package's own reader."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np

FIXTURES = Path(__file__).parent / "fixtures"


def read_parts(path):
    with zipfile.ZipFile(path) as source:
        document = json.loads(source.read("fit.json"))
        return document, [np.load(io.BytesIO(source.read(f"arrays/{k}.npy"))) for k in range(document["arrays"])]


def write_parts(path, document, arrays):
    """The checksums are valid. An array may be given as the bytes of its member."""
    with zipfile.ZipFile(path, "w") as target:
        target.writestr("fit.json", json.dumps(document))
        for k, array in enumerate(arrays):
            with target.open(f"arrays/{k}.npy", "w") as member:
                member.write(array) if isinstance(array, bytes) else np.save(member, array)
    return path


def declaring(shape, dtype="<f8"):
    """Return an array's member with this header, and without data."""
    member = io.BytesIO()
    np.lib.format.write_array_header_1_0(member, {"descr": dtype, "fortran_order": False, "shape": shape})
    return member.getvalue()
