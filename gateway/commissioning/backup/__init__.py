"""A device's settings: saved to a readable file, compared with it, and put back.

`file` is the YAML format, whose last line shows that it is whole. `save` reads the settings and
names those that it could not save. `restore` writes only what differs, one request to a block.

It reaches the device only through a `Target` of `device/`, so a restore takes the one write path.
"""
