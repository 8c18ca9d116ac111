"""Every use of asyncua's internals: its secure channel, its codec and its standard nodes.

asyncua's own services are not used. They are open by default, let any session touch any
subscription, run one request at a time, and keep a copy of every value. The gateway's services take
their place behind `Channel.process_message`.

`channel` is one client's connection: `inbox` notes when its bytes came, `hello` agrees on sizes,
and `tokens` lets its security tokens expire. `codec` guards the decoder against false lengths.
`standard` collects the standard nodes from asyncua's `generated` code, and `definitions` describes
their data types. This package imports no service, and reaches the server only through `Host`.
"""
