"""The site file, key by key, as frozen pydantic models.

Each key is declared once, with its type, limits, default and docstring, which the JSON Schema
shows to users. A model checks only its own keys; the rules across sections are in `config`.

    values                        durations, addresses and the other types of value
    site_file                     the top level, a line and a device
    modbus, opcua, web, history   the section of that name

It may import `southbound.settings`, and nothing else of the gateway.
"""
