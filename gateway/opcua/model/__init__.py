"""The address space: which nodes there are, and where each one's value comes from.

A site can have a million nodes. So a node is made from its id when a client asks, and few are kept.

`nodes` defines a node, `space` finds one, and `live` has the `Model`, by which the services read
attributes. `site` makes the site's nodes from `devices`, their `members` and the folders of a
`tree`, with `units` and `history` for properties. `alarms` makes conditions from the standard's
`declarations`. `server_object` and `profiles` describe the server, and `languages` translates.

It reads the site and the core, and changes neither. It imports no service and no subscription.
"""
