"""From the site file and its mappings to a `Site`, which never changes and is fit to run.

Loading finds every problem in one pass, each with its file, line and remedy. It opens no port.

    site         the result: the site, its lines and its devices
    catalogue    a device's points, from which all the rest of the gateway takes them
    point_kinds/ where those points come from
    load         reads the site file, and puts the result together
    sections/    the site file, key by key; `schema` is the same as JSON Schema
    mapping/     the mapping tables
    devices      one device's driver and mapping
    line_rules, unit_rules, modbus_rules   what must hold across devices
    findings     collects the problems; `typing_slips` guesses what was meant
    typed_values, host_zone, used_files    values as people type them, and facts of the host

It may import `gateway.formats` and `southbound`, and knows nothing that runs.
"""
