"""The drawing behind the `plot` methods of fits, effects and marginals. Imported on use, as it needs matplotlib."""

from inlapy._extras import require

require("matplotlib")
