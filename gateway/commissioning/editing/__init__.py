"""Adds, changes and removes the lines and devices of a site file, and leaves the rest as typed.

The text is cut and pasted, so comments and layout stay. After each edit it is parsed again, and the
edit is refused if anything but the intended key has changed. `draft` has the `SiteDraft` that
callers use. `outline` finds each key in the text, `splice` cuts and pastes, and `saving` replaces
the file, unless someone has edited it meanwhile.

It touches files only, and has `gateway.config` check a draft before it is saved.
"""
