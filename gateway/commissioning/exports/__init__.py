"""A site's map: as a table, and in the forms that other programs import.

`register_map` is the table, which also loads as a mapping. `tags` names each place on Modbus, and
the other exports start from it. `kepware` and `ignition` write tag imports, with notes on what they
had to leave out. `structured_text` writes a PLC's decoders, for the requests that `reads` plans.

It works from the resolved site of `gateway.config`, and touches neither the core nor a device.
"""
