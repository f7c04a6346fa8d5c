"""What an operator can do with a grid and its meters: restore supply, relieve congestion, and cut losses."""
