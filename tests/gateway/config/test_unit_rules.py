import pytest

from tests.gateway.config.reports import only_problem

POOL = "driver: navigator, address: 1, options: {access_code: 1A2B3C4D}, unit: 1"


def packed(other, modbus=""):
    return f"""
        modbus: {{{modbus}}}
        lines:
          a: {{port: COM1, devices: {{pool: {{{POOL}}}}}}}
          b: {{port: COM2, devices: {{other: {{{other}}}}}}}
    """


def test_shipped_coils_fit_wherever_the_registers_do(check):
    assert check(packed("driver: pwm, unit: 1, base: 1209")).problems == []


def test_shipped_buttons_give_way_to_a_device_in_their_gap(check):
    report = check(packed("driver: pwm, unit: 1, base: 1120"))
    only_problem(report, 4, "pool has no buttons", warning=True)
    assert {row.trigger for row in next(report.site.devices).rows} == {"change"}


def test_points_that_give_way_are_still_served_elsewhere(check):
    site = packed("driver: toy, address: 1, unit: 1, base: 1291, mapping: m.csv")
    site = site.replace(POOL, "driver: rtm03, address: 1, unit: 1, base: 1000")
    report = check(site, m_csv="point,register\nstatus.online,0\n")
    only_problem(report, 4, "pool has no points at 1290 to 1295", warning=True)
    places = {row.point: row.address for row in next(report.site.devices).rows}
    assert places["circuit1.hot_water.setpoint"] is None
    assert places["last_logged.makeup.leak"] == 89


def test_coils_of_your_own_that_overlap_are_named(check):
    other = "driver: toy, address: 1, unit: 1, base: 1100, mapping: m.csv"
    report = check(packed(other), m_csv="point,register,coil\nlamp,500,100\n")
    only_problem(report, 5, "other overlaps pool at coil 1200 of unit 1", warning=True)
    pool, other = report.site.devices
    assert (pool.rows[0].coil, other.rows[0].coil) == (0, None)


@pytest.mark.parametrize(
    ("keys", "line", "words"),
    [
        ("default_unit: 3", 2, "no device has unit 3"),
        ("serial: {port: COM3, units: [1, 3]}", 2, "no device has unit 3"),
        ("serial: {port: COM3, units: 255}", 2, "needs a `default_unit`"),
        ("serial: {port: 'tcp://plc:502'}", 2, "use `modbus.rtu_listen`"),
        ("serial: {port: COM1}", 4, "same port as `modbus.serial`"),
        ("rtu_listen: '127.0.0.1:5020'", 2, "same port as `modbus`"),
    ],
)
def test_units_and_ports_of_the_modbus_section_are_checked(check, keys, line, words):
    only_problem(check(packed("driver: pwm, unit: 2", keys)), line, words)
