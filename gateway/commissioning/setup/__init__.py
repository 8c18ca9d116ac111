"""Changes to a site by someone who has no access to its files, as in the console.

A change is made in memory and checked as a whole site before it is saved. Its author must not learn
a secret by it, or reach a file outside the site's folder.

`site_editor` holds the files as they are, and makes a checked `SiteChange`. `folder` says which
files and ports are in reach, `forms` describes the keys, and `edits` applies and limits their
changes. `sheet` edits a mapping as rows, and `sheet_check` judges them as they are typed. `outline`
shows the keys without secrets, and `effects` tells what a change means to a PLC. `files` saves a
change and keeps it for undo. `port_scan` runs a scan in the background.

It builds on `editing/`, `scan/` and `add`. The routes, roles and reload are in `gateway.web`.
"""
