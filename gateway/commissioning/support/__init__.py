"""The support file: what someone far away needs to understand a site, and no secret.

`site_copy` writes the site file anew from what is known to be harmless. `pack` adds versions,
mappings, and a running gateway's health and frames, and takes known secrets out once more.

It reads the site's files and the running core, and sends nothing to a device.
"""
