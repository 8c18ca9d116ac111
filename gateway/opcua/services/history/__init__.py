"""HistoryRead: raw values, values at given times, and aggregates.

`service` answers in pages, and keeps a bookmark for each continuation point. `raw` reads the
gateway's recording or a device's own archive, which `archives` fetches once for all pages and
columns. `processed` feeds the recording to `opcua.aggregates`.

It only reads: the core's history, and a device through its archive actions.
"""
