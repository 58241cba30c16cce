"""The entities that Home Assistant is told of, and the message that describes each."""

import json

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# The key in the state, the name, the device class, the unit, any sensor that it needs, and its kind
# unless it is a measurement. As text, since tuples take three times the RAM.
ENTITIES = """\
soc_pct,State of charge,battery,%,,
soc_sigma_pct,State of charge uncertainty,,%,,
voltage_v,Voltage,voltage,V,,
current_a,Discharge current,current,A,,
power_w,Discharge power,power,W,,
energy_wh,Energy left,energy_storage,Wh,,
time_to_empty_s,Time to empty,duration,s,,
time_to_full_s,Time to full,duration,s,,
capacity_pct,Health,,%,,
late_samples,Late samples,,,,
charged_kwh,Energy in,energy,kWh,,total
discharged_kwh,Energy out,energy,kWh,,total
cycles,Cycles,,,,total
charge_limit_a,Charge limit,current,A,,
discharge_limit_a,Discharge limit,current,A,,
temperature_c,Temperature,temperature,°C,temperature,
coldest_c,Coldest cell,temperature,°C,temperature,
hottest_c,Hottest cell,temperature,°C,temperature,
range_km,Range,distance,km,speed,
lowest_cell_v,Lowest cell,voltage,V,cells,
highest_cell_v,Highest cell,voltage,V,cells,
charge_voltage_v,Charge voltage,voltage,V,can,
charge_stage,Charge stage,,,can,text
has_fault,Fault,problem,,,binary
may_discharge,Discharge allowed,,,,binary
may_charge,Charge allowed,,,,binary"""
KEY, NEEDS = 0, 4
# The energy dashboard takes only totals.
STATE_CLASSES = {"": "measurement", "total": "total_increasing"}


def entities_of(sources: "list[str]") -> "list[list[str]]":
    """Those that a gauge with these sensors has."""
    return [row for row in _rows() if not row[NEEDS] or row[NEEDS] in sources]


def keys_without_a_source(sources: "list[str]") -> "list[str]":
    return [row[KEY] for row in _rows() if row[NEEDS] and row[NEEDS] not in sources]


def _rows() -> "list[list[str]]":
    return [line.split(",") for line in ENTITIES.split("\n")]


def describe(
    entity: "list[str]", settings: "dict[str, Any]", identifier: str, topic: str
) -> "tuple[str, str]":
    """Its discovery topic and payload. `topic` is the root of the gauge's own topics."""
    key, name, device_class, unit, _, kind = entity
    component, template = "sensor", "{{ value_json." + key + " }}"
    if kind == "binary":
        component, template = "binary_sensor", "{{ 'ON' if value_json." + key + " else 'OFF' }}"
    description = {
        "name": name,
        "unique_id": identifier + "_" + key,
        "device_class": device_class,
        "state_topic": topic + "/state",
        "value_template": template,
        "availability_topic": topic + "/status",
        "device": {
            "identifiers": [identifier],
            "name": settings["name"],
            "model": "cellgauge",
        },
        "origin": {"name": "cellgauge"},
        "unit_of_measurement": unit,
        "state_class": STATE_CLASSES.get(kind),
    }
    given = {field: value for field, value in description.items() if value}
    place = settings["discovery"], component, identifier, key, "config"
    return "/".join(place), json.dumps(given)
