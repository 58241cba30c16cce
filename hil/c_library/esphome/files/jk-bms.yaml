# cellgauge on an ESP32, with the readings of a JK BMS on its UART.
# The BMS is read by this component: https://github.com/syssi/esphome-jk-bms
esphome:
  name: battery

esp32:
  board: esp32dev
  framework:
    type: esp-idf

external_components:
  - source: components
  - source: github://syssi/esphome-jk-bms@main

wifi:
  ssid: !secret wifi_ssid
  password: !secret wifi_password

api:
logger:

uart:
  baud_rate: 115200
  rx_buffer_size: 384
  tx_pin: GPIO16
  rx_pin: GPIO17

jk_modbus:
jk_bms:

sensor:
  - platform: jk_bms
    current: {id: pack_current, name: Current}
    total_voltage: {id: pack_voltage, name: Voltage}
    temperature_sensor_1: {id: pack_temperature, name: Temperature}
    min_cell_voltage: {id: lowest_cell, name: Lowest cell}
    max_cell_voltage: {id: highest_cell, name: Highest cell}

cellgauge:
  id: gauge
  current: pack_current
  sign: charge-positive
  voltage: pack_voltage
  temperature: pack_temperature
  lowest_cell: lowest_cell
  highest_cell: highest_cell
  state_of_charge: {name: State of charge}
  uncertainty: {name: State of charge uncertainty}
  energy_left: {name: Energy left}
  time_to_empty: {name: Time to empty}
  health: {name: Health}
  energy_in: {name: Energy in}
  energy_out: {name: Energy out}
  bad_readings: {name: Bad readings}
  fault: {name: Fault}
