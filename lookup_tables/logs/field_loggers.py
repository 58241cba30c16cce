"""The tools that riders, pilots and hobby chargers log with, as data.

Their files also hold motor currents, controller temperatures and positions, so only the columns
that are named here are read. Each pattern is matched against a whole heading's `words`.
"""

from lookup_tables.logs.vendor import Vendor

_ROW_OF_NUMBERS = r"\s*[-+]?[\d.,]*\d\s*"  # so not a heading again, nor a closing remark

FIELD_LOGGERS = (
    Vendor(
        "VESC Tool",
        ("ms today$", "input voltage$"),
        1,
        columns={
            "time": {"ms today": "ms"},
            "voltage": {"input voltage": "v"},
            "current": {"current in": "a", "current in setup": "a"},
            "discharged": {"amp hours used": "ah", "amp hours setup": "ah"},
            "charged": {"amp hours charged": "ah", "amp hours charged setup": "ah"},
            "speed": {"speed meters per sec": "mps"},
        },
        has_totals=True,
    ),
    # Each heading is key:name:unit:digits:0:0, and a row holds only what is new. The other
    # controllers on the CAN bus have a V and their number before their keys.
    Vendor(
        "VESC Express",
        ("t day time s", r"(v\d+ )?(input voltage|v in) "),
        1,
        columns={
            "time": {"t day time s .*": "s"},
            "voltage": {"(input voltage|v in) .*": "v", r"v\d+ input voltage .*": "v"},
            "current": {"current in .*": "a", r"v\d+ current in .*": "a"},
            "temperature": {r"bms t\d+ .*": "c"},
            "speed": {"kmh vesc .*": "kmh", "gnss h vel .*": "kmh"},
            "cell": {r"bms c(\d+) .*": "v"},
        },
        is_sparse=True,
        sums_controllers=True,
    ),
    Vendor(
        "Float Control",
        ("i battery$", "i motor$|t mosfet$"),
        1,
        columns={
            "time": {"time s": "s"},
            "voltage": {"voltage": "v"},
            "current": {"i battery": "a"},
            "temperature": {"t battery": "c", "t batt": "c"},
            "discharged": {"ah": "ah"},
            "charged": {"ah charged": "ah"},
            "speed": {"speed kmh": "kmh", "speed mph": "mph"},
        },
        record=_ROW_OF_NUMBERS,
    ),
    Vendor(
        "WheelLog",
        ("date$", "battery level$", "system temp$"),
        1,
        columns={
            "date": {"date": ""},
            "time": {"time": ""},
            "voltage": {"voltage": "v"},
            "current": {"current": "a"},
            "speed": {"speed": "kmh"},
            "soc": {"battery level": "pct"},
        },
        may_fold_its_sign=True,
    ),
    Vendor(
        "Cycle Analyst",
        ("ah$", "v$", "a$", "s$", "d$"),
        1,
        columns={
            "voltage": {"v": "v"},
            "current": {"a": "a"},
            "counter": {"ah": "ah"},
            "speed": {"s": "kmh"},
        },
        assumed=("speed",),
        periods_s=(1, 0.2, 0.1),
        record=_ROW_OF_NUMBERS,
    ),
    Vendor(
        "ArduPilot",
        ("timeus$", "volt$", "curr$"),
        1,
        columns={
            "time": {"timeus": "us"},
            "voltage": {"volt": "v"},
            "current": {"curr": "a"},
            "temperature": {"temp": "c"},
            "counter": {"currtot": "mah"},
            "battery": {"inst|instance": ""},
            "soc": {"rempct": "pct"},
        },
        never_charges=True,
    ),
    Vendor(
        "PX4",
        ("timestamp$", "current a$", "discharged mah$|cell count$"),
        1,
        columns={
            "time": {"timestamp": "us"},
            "voltage": {"voltage v": "v"},
            "current": {"current a": "a"},
            "temperature": {"temperature": "c"},
            "counter": {"discharged mah": "mah"},
            "cell": {r"voltage cell v (\d+)": "v"},
            "battery": {"instance": ""},
            "soc": {"remaining": ""},
        },
        never_charges=True,
        unknown={"voltage": 0, "current": -1, "counter": -1},
    ),
    # blackbox_decode gives units. Blackbox Explorer gives the flight controller's own integers.
    Vendor(
        "Betaflight",
        ("loopiteration$", "vbat"),
        1,
        columns={
            "time": {"time( us)?": "us", "time ms": "ms", "time s": "s"},
            "voltage": {"vbat(latest)? v": "v", "vbat(latest)? mv": "mv", "vbat(latest)?": "cv dv"},
            "current": {
                "amperage(latest)? a": "a",
                "amperage(latest)? ma": "ma",
                "amperage(latest)?": "ca",
            },
            "counter": {"energycumulative mah": "mah"},
        },
        never_charges=True,
    ),
    Vendor(
        "Airdata",
        ("time millisecond$", "battery percent$|voltagecell1$"),
        1,
        columns={
            "time": {"time millisecond": "ms"},
            "voltage": {"voltage v": "v"},
            "current": {"current a": "a"},
            "temperature": {"battery temperature c": "c", "battery temperature f": "f"},
            "speed": {"speed kmh": "kmh", "speed mph": "mph", "speed mps": "mps"},
            "cell": {r"voltagecell(\d+)": "v"},
            "soc": {"battery percent": "pct"},
        },
        unknown={"voltage": 0},
        never_charges=True,
    ),
    # A radio's log of its telemetry. TxBat is the radio's own battery, and RxBt is a receiver's
    # supply unless a flight controller gives it.
    Vendor(
        "EdgeTX",
        ("date$", "time$", "(rxbt|vfas) v$"),
        1,
        columns={
            "date": {"date": ""},
            "time": {"time": ""},
            "voltage": {"vfas v": "v", "rxbt v": "v"},
            "current": {"curr a": "a", "curr ma": "ma"},
            "soc": {"bat pct( pct)?": "pct"},
        },
        unknown={"voltage": 0},
        never_charges=True,
    ),
    # `rostopic echo -p` of a sensor_msgs/BatteryState, whose current is negative in discharge.
    Vendor(
        "ROS",
        ("pcttime$", "field voltage$"),
        -1,
        columns={
            "time": {"pcttime": "ns"},
            "voltage": {"field voltage": "v"},
            "current": {"field current": "a"},
            "temperature": {"field temperature": "c"},
            "cell": {r"field cell voltage(\d+)": "v"},
            "soc": {"field percentage": ""},
        },
    ),
    # Its AHr is the pack's capacity, and a cell's voltage is negative while it is being balanced.
    Vendor(
        "LeafSpy",
        ("gids$", "pack volts$"),
        1,
        columns={
            "date": {"epoch time": "s", "date time": ""},
            "voltage": {"pack volts": "v"},
            "current": {"pack amps": "a"},
            "temperature": {r"pack t\d c": "c", r"pack t\d f": "f"},
            "speed": {"speed": "kmh"},
            "cell": {r"cp(\d+)": "mv"},
        },
        assumed=("speed",),
        unknown={"voltage": 0},
    ),
    # These two get their headings from line_formats.py.
    Vendor(
        "iCharger",
        ("icharger channel$", "ms$"),
        columns={
            "time": {"ms": "ms"},
            "voltage": {"battery": "mv"},
            "current": {"current": "ca"},
            "temperature": {"probe": "dc"},
            "counter": {"charge": "mah"},
            "cell": {r"cell (\d+)": "mv"},
            "battery": {"icharger channel": ""},
        },
    ),
    Vendor(
        "iCharger",
        ("icharger channel$", "no time$"),
        columns={
            "voltage": {"battery": "mv"},
            "current": {"current": "ca"},
            "temperature": {"probe": "dc"},
            "counter": {"charge": "mah"},
            "state": {"state": ""},
            "cell": {r"cell (\d+)": "mv"},
        },
        periods_s=(2, 1),
        may_lack_a_sign=True,
    ),
)
