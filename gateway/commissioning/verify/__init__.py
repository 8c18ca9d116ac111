"""Tests a driver's assumptions on a real unit, and reports what it found.

A driver declares what it assumes of its devices. `checks` runs the check of each assumption, reads
every readable block and times the replies. `report` holds the verdicts, as data and as text.

It takes an open line from the core, and asks through `southbound.survey`, which only reads.
"""
