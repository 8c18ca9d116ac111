"""The address space: which nodes there are, and where each one's value comes from."""
