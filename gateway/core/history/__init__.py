"""The values of the points that a mapping marks `history`, kept in one SQLite file.

A row holds until the next one. Where nothing was recorded there is a gap, so that no plot draws a
line through an outage. A full or broken disk raises an alarm, and stops nothing else.

    rows       what is recorded, and its times
    recorder   follows the stores, and saves once a second in a thread of its own
    file       the database: its schema, appending, and staying within the disk
    age        drops old values by running time, since the host's clock may jump
    summaries  the extremes of each five minutes, which make a long plot quick
    reader     the queries; they block
    recording  the same queries for the event loop, a page at a time

It reads the stores, and writes only its own file.
"""
