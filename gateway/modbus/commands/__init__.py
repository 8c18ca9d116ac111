"""Command registers and buttons. No repeat, reload or restart may fire a command a second time.

What clients gave is kept as raw words under the unit id and address that they sent, which no edit
of the site can change. Each mapping only reads those words.

- `state_machine.py` decides whether a write fires, and explains how.
- `held_values.py` reads the held words through today's mappings.
- `held_words.py` keeps and saves them; `command_file.py` is their form on disk.
- `recent_writes.py` keeps the last minute's frames, so that a reload knows what PLCs are holding.

It may import `registers/` and the core, and knows nothing of connections.
"""
