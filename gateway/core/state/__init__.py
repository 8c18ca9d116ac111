"""The state folder: what the gateway keeps over a restart.

One gateway holds a folder at a time. Each file names its format's version, and is written so that a
power cut leaves it whole. A file that cannot be read or written stops only what needs it.

    files        replacing a file in one step, and JSON with a version
    lock         the lock, which ends with the process
    folder       takes the folder, and raises an alarm while it cannot be used
    audit        who changed what, and how it ended; `audit_files` is its form on disk
    users        names, roles and password hashes
    serial_numbers  the unit that each device had last
    last_site    a copy of the last site that ran, for `--fallback`
    search       finds the folder when the site file cannot be loaded
    site_identity    tells whether a command means the site file that runs on the folder

`folder` and `last_site` watch over a `Runtime`. The others know nothing of the running site.
"""
