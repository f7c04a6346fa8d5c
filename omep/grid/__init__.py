"""The grid as arrays, its graph and its power flow."""
