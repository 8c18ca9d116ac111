"""The gateway beside its peers and beside the limits of the wire. `make bench` runs it all."""
