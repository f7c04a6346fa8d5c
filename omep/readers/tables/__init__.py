"""Tables as people save them, in CSV files or workbooks: grids, sites, profiles and readings."""

from omep.readers.tables.grid.writer import grid_as_tables
from omep.readers.tables.profiles import read_profiles
from omep.readers.tables.readings import read_readings
from omep.readers.tables.sites import SiteRow, read_sites

__all__ = ["SiteRow", "grid_as_tables", "read_profiles", "read_readings", "read_sites"]
