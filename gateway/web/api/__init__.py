"""The routes, a module for each subject, and the JSON that they answer with.

A handler gets its caller from `web.access`, reads the request, and calls the core or a tool.
`views` builds the JSON of lines, devices and points field by field, so that no secret slips out.
`jobs` has what long requests share. The subjects are `site`, `lines`, `traffic`, `devices`,
`actions`, `pictures`, `history`, `backups`, `first_contact`, `scan`, `metrics` and `setup/`. Each
such module has a table `routes`, which `web.server` finds by itself.

It may import the rest of `gateway.web` but `server`, and the layers below.
"""
