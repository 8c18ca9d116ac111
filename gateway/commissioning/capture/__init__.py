"""Captures: a line's bytes as a text file, recorded and played back.

`file` is the format. `record` taps an open line and yields the text as it goes, `writer` blanks the
secrets out of it, even those split over frames, and `save` writes it to disk as it comes. `replay`
turns a capture into a simulator that gives the recorded replies.

It takes running lines from the core, and sends only reads, which go through `verify/`.
"""
