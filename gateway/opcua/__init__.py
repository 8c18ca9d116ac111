"""The OPC UA server.

asyncua supplies the secure channel, the codec and the standard nodes; the services are our own. A
request comes in through `stack/`, and one of `services/` answers it from the nodes of `model/`. A
point's node holds no value: it is read from the core's store, and written by the core's write path.
`subscriptions/` sends changes to clients, and with them the alarms and audit entries of `events/`.

`server` puts these parts together, and `limits` bounds them. `samples` encodes values, `aggregates`
sums up history, `diagnostics` counts, and `tasks` starts a client's tasks. For security,
`x509_facts` reads certificates, `authorities` judges their chains, `self_signed` makes the server's
own, `certificates` stores them, and `admission` lets a user trust one. `nodeset` exports the nodes.

It may import the core and the layers below it, and no other server.
"""

from gateway.opcua.server import serve

__all__ = ["serve"]
