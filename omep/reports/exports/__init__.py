"""A placement in the formats of other tools. Each module has one function `files`."""
