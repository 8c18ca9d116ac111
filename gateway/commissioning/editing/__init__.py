"""Adds, changes and removes the lines and devices of a site file, and leaves the rest as typed."""
