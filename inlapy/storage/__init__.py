"""Saving a fit to one file, and loading it without running code. docs/file-format.md describes the file."""

from inlapy.storage.loading import load as load
from inlapy.storage.saving import save as save
