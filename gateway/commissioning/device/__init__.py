"""Work on one device of a site: the way to it, and reads, writes, actions and pictures."""
