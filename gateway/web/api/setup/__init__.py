"""The API by which the role `service` sets a site up.

`setup_api` guards every route, and makes the changes to the site one at a time: it checks, saves,
reloads and audits each, and takes it back if the reload fails. The routes are in `site` for lines,
devices and scans, in `mapping`, and in `people` for users and certificates.

What a change may do is decided in `gateway.commissioning.setup`. OPC UA certificates are reached
through `Runtime.trust`, since no server imports another.
"""
