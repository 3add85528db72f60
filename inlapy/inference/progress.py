"""The progress bar of long computations."""

import sys
import time
from typing import Any

_QUIET_SECONDS = 1.0


class Progress:
    """A counter that appears after a second. With `show=None` it does so on a terminal or in a notebook."""

    def __init__(self, show: bool | None, description: str, unit: str, total: int | None = None) -> None:
        interactive = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        self._show = interactive if show is None else show
        self._options = {"desc": description, "unit": f" {unit}", "total": total, "leave": False}
        self._start, self._count = time.monotonic(), 0
        self._bar: Any = None

    def advance(self, count: int = 1) -> None:
        """Count finished pieces of work."""
        self._count += count
        if self._bar is not None:
            self._bar.update(count)
        elif self._show and time.monotonic() - self._start > _QUIET_SECONDS:
            from tqdm import tqdm

            self._bar = tqdm(initial=self._count, **self._options)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()
