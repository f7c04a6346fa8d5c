"""Where a grid and its meters are drawn, for the pictures and for the report."""
