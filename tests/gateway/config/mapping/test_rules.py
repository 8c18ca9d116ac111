import pytest

from tests.gateway.config.reports import only_problem, rows_of
from tests.support.toy import ToyDriver


def test_default_types(check_mapping):
    table = "point,register\nvalve.opening,0\nvalve.flags,1\nclock,2\nserial_number,4"
    rows = rows_of(check_mapping(table, "driver: art01, address: 1"))
    rows = rows[:4] + rows_of(check_mapping("point,register\ntemperature,0"))[:1]
    assert [(row.type, row.size) for row in rows] == [
        ("bool", 1),
        ("int16", 1),
        ("time", 2),
        ("text", 16),
        ("float32", 2),
    ]


@pytest.mark.parametrize(
    "table",
    [
        "point,register,type\ntemperature,0,int16\ntemperature,1,float32",
        "point,register,bit\noverheat,0,0\nlamp,0,15\nfan,0,3",
        "point,register,type,scale,access,max\nlimit.low,0,int16,0.001,rw,32.767",
        "point,register,type,scale,offset\ntemperature,0,uint16,0.01,-50",
        "point,register,type\ntemperature,65534,float32",
        "point,node\nfan,lamp\nlamp,fan\ntemperature,limit.now",
    ],
)
def test_sound_mappings(check_mapping, table):
    assert rows_of(check_mapping(table))[0].point == table.split()[1].partition(",")[0]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("point\nlimit.hihg", "did you mean `limit.high`?"),
        ("point\npressure", "`gateway points toy`"),
        ("point\nsample", "an action"),
        ("point,access\ntemperature,rw", "is a measurement"),
        ("point,access\nstatus.online,rw", "is a measurement"),
        ("point,register\ntemperature,0\nfan,1", "overlaps temperature (line 2) at register 1"),
        ("point,register,bit\noverheat,0,1\nlamp,0,1", "overlaps overheat"),
        ("point,register,bit\noverheat,0,1\nlamp,0,", "overlaps overheat"),
        ("point,register,bit\noverheat,0,\nlamp,0,1", "overlaps overheat"),
        ("point,register,type,bit\nfan,0,int16,1", "`bit` is for a bool"),
        ("point,register\ntemperature,65535", "beyond register 65535"),
        ("point,register,type\ntemperature,0,bool", "which bool cannot hold"),
        ("point,register,type\nserial_number,0,int32", "use text20"),
        ("point,register,type\nfan,0,time", "which time cannot hold"),
        ("point,scale\nlamp,2", "`scale` is for numbers"),
        ("point,alarm\nserial_number,>1", "`alarm` is for numbers"),
        ("point,min,max\nlimit.low,30,20", "no value"),
        ("point,min\nlimit.low,95", "the device takes 0 to 90"),
        ("point,register,type,scale,access\nlimit.low,0,int16,0.001,rw", "overflows int16"),
        ("point,register,type,scale,access\nlimit.low,0,uint16,-1,rw", "overflows uint16"),
        ("point,register,type,offset,access\nlimit.low,0,uint16,-65445,rw", "65535 in the"),
        ("point,register,type,offset,access\nlimit.low,0,int16,32768,rw", "-32768 in the"),
        ("point,node\nlamp,\nfan,lamp", "clashes with lamp"),
        ("point,node\nlamp,\nfan,lamp.speed", "clashes with lamp"),
        ("point,node\nfan,status", "clashes with status."),
        ("point,node\nfan,sample", "the action sample"),
        ("point,node\nlamp,a.b\nfan,a", "the node of lamp (line 2)"),
    ],
)
def test_errors(check_mapping, table, words):
    only_problem(check_mapping(table), table.count("\n") + 1, "m.csv", words)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("point,register,type\ntemperature,0,uint16", "reaches -50"),
        ("point,register,type\nstatus.message,0,text20", "use text120"),
        ("point,max\nlimit.low,95", "cannot widen"),
        ("point,register,alarm\ntemperature,0,\ntemperature,2,>5", "move it to line 2"),
        ("point\nfan\nfan", "already on line 2"),
    ],
)
def test_warnings(check_mapping, table, words):
    report = check_mapping(table)
    only_problem(report, table.count("\n") + 1, words, warning=True)
    assert report.site.warnings == (str(report.problems[0]),)


def test_a_service_point_needs_service_on_the_device(check_mapping):
    table = "point,access\ncommand.erase,rw"
    only_problem(check_mapping(table), 2, "site.yaml", "command.erase", warning=True)
    assert check_mapping(table, "driver: toy, address: 1, service: true").problems == []


def test_a_driver_without_a_mapping_serves_its_points_read_only(check, monkeypatch):
    monkeypatch.setattr(ToyDriver, "mapping_file", None)
    rows = rows_of(check("lines: {a: {port: COM1, devices: {d: {driver: toy, address: 1}}}}"))
    own = {row.point for row in rows if not row.point.startswith("status.")}
    assert own == set(ToyDriver.example().points) - {"command.erase"}
    assert {(row.access, row.address) for row in rows} == {("r", None)}


def test_a_shared_mapping_is_checked_against_each_devices_options(check):
    site = """
        lines:
          a:
            port: COM1
            devices:
              d1: {driver: art01, address: 1, mapping: m.csv, options: {eeprom_points: [POINT]}}
              d2: {driver: art01, address: 2, mapping: m.csv}
              d3: {driver: art01, address: 3, mapping: m.csv}
    """.replace("POINT", "{name: mine, address: 0x10, format: FL3}")
    only_problem(check(site, m_csv="point\nmine"), 2, "art01 has no point 'mine'")
