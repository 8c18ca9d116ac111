"""The gateway application. Its interface is the `gateway` command; these modules are private."""

DISTRIBUTION = "serial-protocol-gateway"
