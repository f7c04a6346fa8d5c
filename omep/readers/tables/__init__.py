"""Tables as people save them, in CSV files or workbooks: grids, sites, profiles and readings."""

from omep.readers.tables.profiles import read_profiles
from omep.readers.tables.readings import read_readings
from omep.readers.tables.sites import SiteRow, read_sites

__all__ = ["SiteRow", "read_profiles", "read_readings", "read_sites"]
