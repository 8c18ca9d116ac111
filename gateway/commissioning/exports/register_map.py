"""The resolved map of a site: where a client finds each point."""

from collections.abc import Sequence

from gateway.commissioning import names
from gateway.config.mapping import columns, exported
from gateway.config.mapping.row import MappingRow
from gateway.config.site import DevicePlan, Site
from gateway.formats.sheets import Cell, Sheet

MODBUS_COLUMNS = ("unit", "register", "reference", "bit", "type", "order", "scale", "offset")
FOR_CLIENTS = ("device", "point", *MODBUS_COLUMNS, "eng_unit", "access", "node_id", "description")
# With these, the export is a mapping too.
OTHER_COLUMNS = [column for name, column in columns.COLUMNS.items() if name not in FOR_CLIENTS]
COLUMNS = (*FOR_CLIENTS, "device_base", *(column.name for column in OTHER_COLUMNS))
# The last register that a five-digit reference can name, as 49999.
LAST_SHORT = 9998


def chosen_devices(site: Site, only: Sequence[str]) -> list[DevicePlan]:
    plans = {plan.name: plan for plan in site.devices}
    return [plans[names.find("device", name, plans)] for name in only] or list(plans.values())


def register_map(site: Site, only: Sequence[str] = ()) -> Sheet:
    # One notation for the whole site, since 40001 and 400001 side by side are misread.
    highest = max((p.on_wire(row.address) or 0 for p in site.devices for row in p.rows), default=0)
    first_reference = 40001 if highest <= LAST_SHORT else 400001
    rows: list[Sequence[Cell]] = []
    for plan in chosen_devices(site, only):
        for row in plan.rows:
            point = plan.catalogue.points[row.point]
            node = plan.node_id(row.point)
            modbus = _modbus(plan, row, first_reference)
            about = point.unit, row.access, node, exported.description(row, point)
            placed = row.model_copy(update={"coil": plan.on_wire(row.coil)})
            others = (column.write(placed) for column in OTHER_COLUMNS)
            rows.append((plan.name, row.point, *modbus, *about, plan.section.base or None, *others))
    return Sheet("Map", COLUMNS, rows)


def _modbus(plan: DevicePlan, row: MappingRow, first_reference: int) -> Sequence[Cell]:
    register = plan.on_wire(row.address)
    if register is None:
        return [None] * len(MODBUS_COLUMNS)
    kind = columns.COLUMNS["type"].write(row)
    order = row.order if row.size > 1 or row.order != "ABCD" else None
    place = (plan.section.unit, register, first_reference + register, row.bit)
    return (*place, kind, order, row.scale, row.offset)
