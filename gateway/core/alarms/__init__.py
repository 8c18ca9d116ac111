"""Alarms: what needs an operator's attention, and whether anyone has acknowledged it.

A device's alarms follow its values, and keep their state while those are stale. The gateway's own
alarms are set by whichever part has the trouble. No alarm ever writes to the plant.

    conditions        what can be wrong with a device: offline, a fault bit, a mapping's limit
    alarms            the state of each condition, and its acknowledgement
    system            the gateway's own alarms, whose message names the present cause
    duplicate_modems  one of those, for each line that two modems claim
    wrong_units       another, for each device whose unit has the wrong serial number

It reads devices and their stores. The servers listen to `Alarms.changed`.
"""
