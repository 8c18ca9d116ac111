"""What only the web side keeps, and a restart forgets: logins, trends and results.

Each has a limit, beyond which the oldest is dropped. `sessions` holds logins, `trends` samples live
values and each line's load, and `results` keeps the latest tables of actions for download.

It reads the core, and neither writes a file nor asks a device.
"""
