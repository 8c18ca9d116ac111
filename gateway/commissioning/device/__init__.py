"""Work on one device of a site: the way to it, and reads, writes, actions and pictures.

`session` has the `Target`, which names the device and opens a `DeviceSession` to it, so a tool need
not know which process holds the port. `live_session` is that session on this process's own core;
the command line has another, to a running gateway. `reading` reads points block by block, and
`write_and_call` writes and runs actions from typed words. `pictures` draws what a driver declares.

It may import the core, and changes a device only through the core's write path and actions.
"""
