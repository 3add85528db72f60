"""The simulation of Li and Guan (2014), section 5."""

import numpy as np
import shapely

from inlapy.functional import simulate_events

FUNCTIONS = [np.ones_like, lambda t: np.sqrt(2) * np.cos(2 * np.pi * t)]


def simulate(seed, side=2.0, values=(2.0, 1.0), level=3.0, step=0.01):
    """Return the events, the window, the covariate's pixels and the true scores."""
    rng, window = np.random.default_rng(seed), shapely.box(0, 0, side, side)
    options = {"resolution": step, "seed": rng}
    cells = simulate_events(window, (0, 1), lambda t: -20, [1], FUNCTIONS[:1], [0.2], **options)[1][1]
    count = len(values)
    events, scores = simulate_events(
        window,
        (0, 1),
        lambda t: level + 2 * t**2,
        values,
        FUNCTIONS[:count],
        [0.2] * count,
        offset=lambda x, y: cells.to_numpy(),
        **options,
    )
    return events, window, cells.rename("z").reset_index(), scores
