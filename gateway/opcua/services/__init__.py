"""The OPC UA services. Each takes a request's parameters and returns its response's bytes."""
