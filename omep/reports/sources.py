"""Where a user sees a grid's sources."""

import numpy as np

from omep.grid.model import Grid


def source_sites(grid: Grid) -> dict[str, int]:
    """The site of each source's bus, by id. One with an impedance holds its voltage at a helper site behind it."""
    real, terminal_site = set(grid.buses.site.tolist()), grid.nodes.site[grid.terminals.node]
    sites = {}
    for source, site in zip(grid.sources.source.tolist(), grid.nodes.site[grid.sources.node].tolist(), strict=True):
        if site not in real:
            coupled = terminal_site[grid.terminals.admittance[np.flatnonzero(terminal_site == site)].indices]
            site = next((own for own in coupled.tolist() if own in real), site)
        sites[grid.sources.ids[source]] = site
    return sites
