"""Events: alarm conditions and the audit trail.

The core owns the alarms and the audit log, and this package words them as OPC UA events. `event`
has the event and its way to the listeners. `conditions` makes events of alarms, and `audit` of
audit entries. `filters` applies a client's filter, and `operands` finds the fields that it names.

It reads the core, and uses `model/` and `stack/`. It imports no service and no subscription.
"""
