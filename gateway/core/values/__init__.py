"""What is known of each device now, and how well it is known.

Every value has a quality and the time of its reading. It goes stale when its block fails, when the
device goes offline, or simply when it is overdue, so a poller that hangs cannot leave a value good.

    store     the values, kept a block at a time; it announces each change
    schedule  which block to read next
    poller    reads the blocks, and decides when the device is offline
    health    that verdict, the counters, and the status points that show them

It only reads from devices. It may import the site's plan, and the core's small helpers.
"""
