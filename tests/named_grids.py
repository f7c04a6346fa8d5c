"""The grids that omep's dependencies ship, each loaded once, as loading takes seconds."""

from functools import cache

import omep

named_grid = cache(omep.load_grid)
