"""The columns of a mapping table. Reading, exporting and the manual all follow this one table."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

from gateway.config.mapping import addresses, cells
from gateway.config.mapping.addresses import Cells, Fields
from gateway.config.mapping.row import AlarmLimits, MappingRow
from gateway.formats.sheets import Cell, text_of

Reader = Callable[[str, Cells], Fields]
"""Takes a cell and its row. Raises BadCell."""


@dataclass(frozen=True)
class Column:
    name: str
    read: Reader
    write: Callable[[MappingRow], Cell]
    """A cell that reads back as the same; None for the default."""
    default: str
    meaning: str
    also: str
    """Its other headings, with commas between. Of two in one table, the earlier counts."""

    @property
    def headings(self) -> list[str]:
        return self.also.split(", ")

    @property
    def plain_meaning(self) -> str:
        """Without Markdown."""
        return re.sub(r"\[(.*?)\]\(.*?\)", r"\1", self.meaning).replace("`", "")

    @property
    def choices(self) -> tuple[str, ...]:
        """The usual cells, where they are few."""
        field = MappingRow.model_fields.get(self.name)
        kind = field.annotation if field else None
        literals = (each for each in (kind, *get_args(kind)) if get_origin(each) is Literal)
        return ("yes", "no") if kind is bool else get_args(next(literals, None))


def sets(field: str, read: Callable[[str], Any]) -> Reader:
    return lambda cell, _: {field: read(cell)}


def _field(
    name: str,
    read: Callable[[str], Any],
    default: str,
    meaning: str,
    *,
    also: str,
    show: Callable[[Any], Cell] = lambda value: value,
) -> Column:
    """A column that is the field of the same name."""

    def write(row: MappingRow) -> Cell:
        value = getattr(row, name)
        return None if value == MappingRow.model_fields[name].default else show(value)

    return Column(name, sets(name, read), write, default, meaning, also)


def read_type(cell: str, row: Cells) -> Fields:
    length = addresses.text_length(row) if cells.type_name(cell) == "text" else 0
    kind, length = cells.register_type(cell, length)
    return {"type": kind, "length": length}


def _alarm_text(limits: AlarmLimits) -> str:
    given = zip("<>", limits, strict=True)
    return " ".join(sign + text_of(limit) for sign, limit in given if limit is not None)


_TABLE = (
    _field(
        "point",
        cells.point,
        "",
        "The point's name.",
        also="point name, tag name, tag, точка, имя точки, тег, тэг, имя тега, variable, "
        "variable name, переменная, имя переменной, signal, signal name, сигнал, parameter, "
        "параметр, parameter name, имя параметра, имя сигнала, name, имя, название, Datenpunkt",
    ),
    Column(
        "register",
        addresses.register,
        lambda row: row.address,
        "",
        "The zero-based [address](#addresses) on the wire, 0 to 65535, before the device's `base`.",
        also="register address, reg address, reg addr, Modbus register, holding register, "
        "register number, register no, reg, адрес регистра, регистр, регистр Modbus, "
        "номер регистра, № регистра, рег, Modbus address, Modbus addr, MB address, адрес Modbus, "
        "Modbus адрес, start address, начальный адрес, address, addr, адрес, адр, Adresse",
    ),
    Column(
        "reference",
        addresses.reference,
        lambda row: None,
        "",
        "The same in 40001 or 400001 style: 40001 is register 0. If a row has both, they must "
        "agree.",
        also="Modbus reference, ref, PLC address, ссылка",
    ),
    Column(
        "type",
        read_type,
        lambda row: f"text{row.length}" if row.type == "text" else row.type,
        "by point",
        "How the registers hold the value: one of the [types](#types).",
        also="data type, тип данных, value type, тип значения, data format, формат данных, "
        "тип, format, формат, Datentyp",
    ),
    _field(
        "scale",
        cells.scale,
        "1",
        "Value = register × `scale` + `offset`.",
        also="scale factor, scaling factor, multiplier, mult, factor, gain, coefficient, "
        "coeff, coef, scaling, resolution, множитель, множ, масштаб, масштабный коэффициент, "
        "коэффициент, коэфф, коэф, к-т, цена деления, дискретность, разрешение, "
        "коэффициент масштабирования, коэффициент пересчёта, Faktor, Skalierung",
    ),
    _field(
        "offset",
        cells.number,
        "0",
        "Added to the value, not to the address.",
        also="value offset, bias, смещение значения, смещение, смещ, сдвиг",
    ),
    _field(
        "order",
        cells.order,
        "`ABCD`",
        "The byte order: `ABCD`, `CDAB`, `BADC` or `DCBA`.",
        also="byte order, word order, endianness, endian, порядок байт, порядок байтов, "
        "порядок слов, порядок",
    ),
    _field(
        "bit",
        lambda cell: cells.whole(cell, 15),
        "",
        "For a bool: its bit, 0 (least significant) to 15. Such rows can share a register.",
        also="bit number, bit no, bit index, номер бита, бит",
    ),
    _field(
        "coil",
        addresses.coil,
        "",
        "For what is true or false: its zero-based address as a [coil](modbus.md#coils), before "
        "the device's `base`. The row needs no register.",
        also="coil address, coil number, Modbus coil, адрес катушки, катушка",
    ),
    _field(
        "access",
        cells.access,
        "`r`",
        "`rw` lets clients write a setpoint or a command.",
        also="client access, access mode, access type, access rights, R/W, read/write, доступ, "
        "тип доступа, режим доступа, права доступа, чтение/запись, чт/зап, Zugriff",
    ),
    _field(
        "trigger",
        cells.trigger,
        "`change`",
        "For a command on Modbus: `change` fires on a new value. `write` makes a "
        "[button](modbus-commands.md#buttons), which fires on every write but 0, and reads 0.",
        also="trigger mode, fires on, срабатывание",
    ),
    _field(
        "min",
        cells.limit,
        "the device's",
        "The least that may be written, in the point's unit.",
        also="minimum, min value, minimum value, min limit, low limit, lower limit, lo limit, "
        "минимум, мин, мин. значение, минимальное значение, нижний предел, нижняя граница, "
        "range min, EU min, Minimalwert, Untergrenze",
    ),
    _field(
        "max",
        cells.limit,
        "the device's",
        "The most that may be written.",
        also="maximum, max value, maximum value, max limit, high limit, upper limit, hi limit, "
        "максимум, макс, макс. значение, максимальное значение, верхний предел, верхняя граница, "
        "range max, EU max, Maximalwert, Obergrenze",
    ),
    _field(
        "node",
        cells.node,
        "the point's name",
        "Its name on OPC UA, with dots between folders. It must not clash with another node, a "
        "folder or an action.",
        also="node name, OPC UA node, OPC UA name, OPC name, имя узла, узел OPC UA",
    ),
    _field(
        "description",
        lambda cell: " ".join(cell.split()),
        "the driver's",
        "Text for people.",
        also="descr, desc, описание, опис, наименование, comment, comments, комментарий, "
        "Beschreibung",
    ),
    _field(
        "deadband",
        cells.deadband,
        "0",
        "Smaller changes are not notified or recorded. Also the hysteresis of `alarm`.",
        also="dead zone, зона нечувствительности, мёртвая зона, апертура",
    ),
    _field(
        "poll",
        cells.period,
        "the device's",
        "How often to read the point's block, such as `500ms`. The shortest period of a block's "
        "rows counts.",
        also="poll rate, poll period, poll interval, poll time, polling, polling interval, "
        "polling rate, scan rate, scan time, scan period, update rate, period, interval, "
        "период опроса, интервал опроса, время опроса, опрос, период, интервал",
        show=lambda seconds: f"{text_of(seconds)}s",
    ),
    _field(
        "history",
        cells.flag,
        "`no`",
        "`yes` records the point.",
        also="historize, historizing, hist, archive, logging, история, архив, архивировать, "
        "архивирование",
    ),
    _field(
        "alarm",
        cells.alarm,
        "",
        "`<5 >80` is in alarm below 5 or above 80. Either limit can stand alone.",
        also="alarm limits, alarms, аварийные пределы, авария, тревога, сигнализация",
        show=_alarm_text,
    ),
)
COLUMNS = {column.name: column for column in _TABLE}
ADDED = frozenset({"coil", "trigger"})
"""Since the first release, whose tables may have columns of their own under these names."""


def manual() -> str:
    """The table in Markdown."""
    rows = (f"| `{c.name}` | {c.default} | {c.meaning} | {c.also} |\n" for c in _TABLE)
    return "| Column | Default | Meaning | Other headings |\n|---|---|---|---|\n" + "".join(rows)
