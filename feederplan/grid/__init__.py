"""The radial network as arrays, and its power flow."""
