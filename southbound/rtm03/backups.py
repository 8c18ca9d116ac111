"""What a backup of a unit cannot hold, and which settings depend on a circuit's type."""

from functools import cache

from southbound import BackupRules
from southbound.rtm03.coefficients import BASE_TEMPERATURE
from southbound.rtm03.frames import ByteOrder
from southbound.rtm03.points import blocks, layouts


@cache
def backup_rules(order: ByteOrder, first_circuit: int) -> BackupRules:
    names = [point.name for block in blocks(order, first_circuit) for point in block.points]
    curves = [layout for layout in layouts(order, first_circuit).values() if layout.hot_water]
    return BackupRules(
        cannot_hold=(
            "the operating modes and the weekly and yearly programs: no command reads them",
            "settings that later firmware adds to a block",
        ),
        reference=tuple(name for name in names if name.startswith("port")),
        depends_on={
            name: f"{curve.circuit}.type"
            for curve in curves
            for name in names
            if name.startswith(f"{curve.circuit}.") and name != f"{curve.circuit}.type"
        },
        same_as={f"{c.circuit}.{BASE_TEMPERATURE}": str(c.hot_water) for c in curves},
    )
