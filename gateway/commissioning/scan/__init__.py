"""Finds the devices on a port, with requests that change nothing.

A scan listens first, and then sends each driver's first read, its probe, to one address after
another. One driver's probe can hold a byte that another kind of device takes for a command. So that
device is ruled out before such a probe is sent.

`planning` turns a `Search` into ordered probes, `estimate` times them, and `hazards` tells whom
each could harm. `scanner` runs the plan on a `ScanPort`, which `port` defines. `own_port` opens the
port itself, with `passive` for stations that dial in. `held_port` goes through a running gateway.

It uses `southbound` directly, and only `held_port` imports the core. It changes no file.
"""
