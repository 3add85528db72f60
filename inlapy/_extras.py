"""Optional packages, imported on use."""

import importlib
from types import ModuleType

_EXTRAS = {"matplotlib": "plot", "geopandas": "geo", "xarray": "arviz"}


def require(module: str) -> ModuleType:
    """Import `module`, or name the pip extra that provides it. An installation that is broken raises its own error."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        raise ModuleNotFoundError(
            f'This needs {package}. Install it with: pip install "inlapy[{_EXTRAS[package]}]"', name=package
        ) from None
