"""The running site. It knows no protocol, north or south.

Values go up: a line reads a block, the device's store keeps it, and `Runtime.changed` tells the
servers, the alarms and the history. Writes go down one path, whoever asks. All of it runs on one
event loop, so a block of values changes in one step. Only disk work runs in threads.

    runtime      all that a server sees of the core, and the reload
    live_lines   the lines and devices that run; a reload changes only what differs
    live_device  one device: its store, poller and sender put together, and its actions
    identity     which unit answers as a device, and what follows when it is another
    values/  writes/  alarms/  history/  state/
    pauses       lines that are handed over for service work
    callers      who asks, with which role, and the result that they get
    services     what all devices share
    stalls       notices that the process did not run, which counts against ages and deadlines
    tasks, events, pacing   supervised tasks, listeners, and long loops in slices

It may import `gateway.config` and what lies below that, but no server and no driver.
"""
