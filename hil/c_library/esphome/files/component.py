"""The options of the `cellgauge:` block. Made by `bms export --format esphome`."""

import esphome.codegen as cg
import esphome.config_validation as cv
from esphome.components import binary_sensor, sensor
from esphome.const import CONF_ID

AUTO_LOAD = ["sensor", "binary_sensor"]

namespace = cg.esphome_ns.namespace("battery_gauge")
BatteryGauge = namespace.class_("BatteryGauge", cg.PollingComponent)

# In the order of the enumerations in battery_gauge.h.
INPUTS = ("current", "voltage", "temperature", "lowest_cell", "highest_cell")
# Each sensor's unit, decimals, device class and state class.
OUTPUTS = {
    "state_of_charge": ("%", 1, "battery", "measurement"),
    "chemical_state_of_charge": ("%", 1, "", "measurement"),
    "uncertainty": ("%", 1, "", "measurement"),
    "energy_left": ("Wh", 0, "energy_storage", "measurement"),
    "time_to_empty": ("s", 0, "duration", "measurement"),
    "time_to_full": ("s", 0, "duration", "measurement"),
    "health": ("%", 1, "", "measurement"),
    "discharge_limit": ("A", 1, "current", "measurement"),
    "charge_limit": ("A", 1, "current", "measurement"),
    "energy_in": ("kWh", 3, "energy", "total_increasing"),
    "energy_out": ("kWh", 3, "energy", "total_increasing"),
    "cycles": ("", 1, "", "total_increasing"),
    "flags": ("", 0, "", "measurement"),
    "bad_readings": ("", 0, "", "total_increasing"),
}
SIGNS = {"discharge-positive": 1, "charge-positive": -1}


def _period(least: cv.TimePeriod) -> cv.All:
    most = cv.TimePeriod(days=1)
    return cv.All(cv.positive_time_period_milliseconds, cv.Range(min=least, max=most))


CONFIG_SCHEMA = cv.All(
    cv.Schema(
        {
            cv.GenerateID(): cv.declare_id(BatteryGauge),
            **{cv.Required(name): cv.use_id(sensor.Sensor) for name in INPUTS[:2]},
            **{cv.Optional(name): cv.use_id(sensor.Sensor) for name in INPUTS[2:]},
            cv.Required("sign"): cv.one_of(*SIGNS),
            cv.Optional("stale_after", default="2min"): _period(cv.TimePeriod(seconds=1)),
            cv.Optional("save_interval", default="15min"): _period(cv.TimePeriod(minutes=1)),
            cv.Optional("fault"): binary_sensor.binary_sensor_schema(device_class="problem"),
            **{
                cv.Optional(name): sensor.sensor_schema(
                    unit_of_measurement=unit,
                    accuracy_decimals=decimals,
                    device_class=device_class,
                    state_class=state_class,
                )
                for name, (unit, decimals, device_class, state_class) in OUTPUTS.items()
            },
        }
    ).extend(cv.polling_component_schema("5s")),
    cv.has_none_or_all_keys("lowest_cell", "highest_cell"),
)


async def to_code(config: dict) -> None:
    periods = config["stale_after"], config["save_interval"]
    gauge = cg.new_Pvariable(config[CONF_ID], SIGNS[config["sign"]], *periods)
    await cg.register_component(gauge, config)
    for place, name in enumerate(INPUTS):
        if name in config:
            cg.add(gauge.set_input(place, await cg.get_variable(config[name])))
    for place, name in enumerate(OUTPUTS):
        if name in config:
            cg.add(gauge.set_output(place, await sensor.new_sensor(config[name])))
    if "fault" in config:
        cg.add(gauge.set_fault(await binary_sensor.new_binary_sensor(config["fault"])))
