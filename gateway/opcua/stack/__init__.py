"""Every use of asyncua's internals: its secure channel, its codec and its standard nodes.

asyncua's own services are not used. They are open by default, let any session touch any
subscription, run one request at a time, and keep a copy of every value. The gateway's services
take their place behind `Channel.process_message`.
"""
