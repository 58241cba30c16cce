// The C library as an ESPHome component. Made by `bms export --format esphome`.
#pragma once

#include "cellgauge.h"
#include "esphome/components/binary_sensor/binary_sensor.h"
#include "esphome/components/sensor/sensor.h"
#include "esphome/core/component.h"
#include "esphome/core/preferences.h"

namespace esphome::battery_gauge {

class BatteryGauge : public PollingComponent {
 public:
  // `sign` is 1 if the current sensor reads a discharge as positive, and else -1.
  BatteryGauge(int sign, uint32_t stale_after_ms, uint32_t save_interval_ms)
      : sign_(sign), stale_after_ms_(stale_after_ms), save_interval_ms_(save_interval_ms) {}

  void set_input(int place, sensor::Sensor *source) { inputs_[place].source = source; }
  void set_output(int place, sensor::Sensor *output) { outputs_[place] = output; }
  void set_fault(binary_sensor::BinarySensor *fault) { fault_ = fault; }

  void setup() override;
  void update() override;
  void on_safe_shutdown() override;

 protected:
  // In the order of the lists in __init__.py.
  enum { CURRENT, VOLTAGE, TEMPERATURE, LOWEST_CELL, HIGHEST_CELL, INPUT_COUNT };
  static constexpr int OUTPUT_COUNT = 14;

  struct Input {
    sensor::Sensor *source = nullptr;
    bool is_fresh = false;
    float value = 0;
    uint32_t read_at_ms = 0;
  };

  // Some platforms store at most 255 bytes under one key, so the memory is kept in two halves.
  // Each has the hash of the whole, which shows if a power cut came between them.
  struct Half {
    uint32_t hash;
    uint8_t bytes[sizeof(cellgauge_memory) / 2];
  };

  void take_(int place, float value);
  void count_charge_(uint32_t now_ms);
  int32_t scaled_(int place, float per_unit) const;
  void publish_(const cellgauge_outputs &outputs);
  void restore_();
  void save_();

  const int sign_;
  const uint32_t stale_after_ms_, save_interval_ms_;
  Input inputs_[INPUT_COUNT];
  sensor::Sensor *outputs_[OUTPUT_COUNT] = {};
  binary_sensor::BinarySensor *fault_ = nullptr;
  ::cellgauge gauge_;
  ESPPreferenceObject halves_[2];
  double charge_a_ms_ = 0;  // since the last step
  uint32_t counted_at_ms_ = 0, stepped_at_ms_ = 0, saved_at_ms_ = 0, bad_readings_ = 0;
  bool has_had_readings_ = false, has_started_ = false, may_save_ = false;
};

}  // namespace esphome::battery_gauge
