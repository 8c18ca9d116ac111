"""The OPC UA services. Each takes a request's parameters and returns its response's bytes.

A `Refusal` ends a request, or one operation of it, with a Bad status. `dispatch` decodes a request
and calls its service, and `operations` answers a list of operations one by one. A client begins
with `discovery` and `sessions`, where `user_tokens` checks its login and `login_log` records it.
`view` and `browse` read the model, and `history/` the past. `write_service` writes points, and
`methods` runs actions, with `arguments`, and the `standard_methods` of alarms and subscriptions.

It may import the rest of `gateway.opcua` but `server`. Only the core changes a device for it.
"""
