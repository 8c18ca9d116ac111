"""The console, the JSON API and the metrics.

One set of routes is served behind two guards. The control socket is always served, for the command
line of the state folder's owner. The network is served if the site has a `web` section.

`server` starts both, on the socket of `control` and the connections of `network/`. `access` decides
who is asking. `backend` and `memory/` hold what the handlers share. `replies` reads requests and
forms answers, `wire` codes values as JSON, and `languages` translates. `api/` has the routes,
`history_export` streams recorded values, and `pages` serves the files of `console/`.

It may import `gateway.commissioning` and the layers below, and no other server. The command line
imports `control`, `wire` and `history_export`, so neither they nor this file import the server.
"""
