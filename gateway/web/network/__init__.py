"""Connections to the console: accepting them, and TLS.

`listener` accepts connections and limits their number, so that a flood leaves file descriptors for
the serial ports. `tls` loads the site's certificate, or makes a self-signed one.

It knows no HTTP, and imports nothing from the rest of `gateway.web`.
"""
