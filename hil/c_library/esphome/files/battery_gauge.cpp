// The C library as an ESPHome component. Made by `bms export --format esphome`.
#include "battery_gauge.h"

#include <cmath>
#include <cstring>

#include "esphome/core/hal.h"
#include "esphome/core/helpers.h"
#include "esphome/core/log.h"

namespace esphome::battery_gauge {

static const char *const TAG = "cellgauge";
static constexpr int32_t IMPOSSIBLE = -1000000000;  // a reading that the gauge flags and ignores
static constexpr int32_t ROOM_TEMPERATURE_DC = 250;
static constexpr float LARGEST_READING = 1e6;  // so that its thousandths fit an int32_t

static uint32_t hash_of(const cellgauge_memory &memory) {
  uint32_t hash = 2166136261;  // FNV-1a
  for (size_t at = 0; at < sizeof memory; at++) {
    hash = (hash ^ reinterpret_cast<const uint8_t *>(&memory)[at]) * 16777619;
  }
  return hash;
}

void BatteryGauge::setup() {
  if (!cellgauge_start(&gauge_, &cellgauge_pack, -1, 0)) {
    ESP_LOGE(TAG, "The tables are damaged. Export the component again.");
    mark_failed();
    return;
  }
  restore_();
  for (int place = 0; place < INPUT_COUNT; place++) {
    if (sensor::Sensor *source = inputs_[place].source) {
      source->add_on_state_callback([this, place](float value) { take_(place, value); });
      if (source->has_state()) take_(place, source->state);
    }
  }
  saved_at_ms_ = millis();
}

// After a bad reading, the last good one holds until it is stale.
void BatteryGauge::take_(int place, float value) {
  if (!(std::fabs(value) < LARGEST_READING)) {  // which is also true of NaN
    bad_readings_++;
    return;
  }
  const uint32_t now_ms = millis();
  count_charge_(now_ms);
  Input &input = inputs_[place];
  input.value = value;
  input.read_at_ms = now_ms;
  input.is_fresh = true;
}

// Each current is taken to last until the next one is read.
void BatteryGauge::count_charge_(uint32_t now_ms) {
  charge_a_ms_ += double(inputs_[CURRENT].value) * (now_ms - counted_at_ms_);
  counted_at_ms_ = now_ms;
}

int32_t BatteryGauge::scaled_(int place, float per_unit) const {
  return inputs_[place].is_fresh ? std::lround(inputs_[place].value * per_unit) : IMPOSSIBLE;
}

void BatteryGauge::update() {
  const uint32_t now_ms = millis();
  count_charge_(now_ms);
  bool is_complete = true;
  for (Input &input : inputs_) {
    if (now_ms - input.read_at_ms > stale_after_ms_) input.is_fresh = false;
    is_complete &= input.is_fresh || !input.source;
  }
  cellgauge_sample sample = {};
  // The wait for the first readings is not a time in which an unknown current flowed.
  sample.dt_ms = has_had_readings_ ? now_ms - stepped_at_ms_ : 0;
  has_had_readings_ |= is_complete;
  sample.current_ma = IMPOSSIBLE;
  if (inputs_[CURRENT].is_fresh) {
    const double mean_a = sample.dt_ms ? charge_a_ms_ / sample.dt_ms : inputs_[CURRENT].value;
    const int64_t current_ua = std::llround(1e6 * sign_ * mean_a);
    sample.current_ma = current_ua / 1000;
    sample.current_ua = current_ua % 1000;
  }
  sample.voltage_mv = scaled_(VOLTAGE, 1000);
  sample.temperature_dc =
      inputs_[TEMPERATURE].source ? scaled_(TEMPERATURE, 10) : ROOM_TEMPERATURE_DC;
  if (inputs_[LOWEST_CELL].source) {
    cellgauge_set_cell_extremes(&gauge_, scaled_(LOWEST_CELL, 1000), scaled_(HIGHEST_CELL, 1000));
  }
  charge_a_ms_ = 0;
  stepped_at_ms_ = now_ms;

  const cellgauge_outputs &outputs = *cellgauge_step(&gauge_, &sample);
  may_save_ = !(outputs.flags & (CELLGAUGE_SENSOR_FAULT | CELLGAUGE_MISMATCH));
  has_started_ |= is_complete && !(outputs.flags & CELLGAUGE_SENSOR_FAULT);
  publish_(outputs);
  if (now_ms - saved_at_ms_ >= save_interval_ms_) save_();
}

void BatteryGauge::publish_(const cellgauge_outputs &outputs) {
  // Until a first sound sample, nothing is known.
  const auto whole = [this](int32_t thousandths) {
    return has_started_ ? thousandths / 1000.0f : NAN;
  };
  const auto time_s = [this](int32_t seconds) {
    return has_started_ && seconds < CELLGAUGE_NEVER_S ? float(seconds) : NAN;
  };
  const auto total_kwh = [](int32_t whole_kwh, int32_t mwh) {
    return whole_kwh + mwh % 1000000 / 1e6f;
  };
  const float values[OUTPUT_COUNT] = {
      whole(outputs.display_soc_mpct),
      whole(outputs.soc_mpct),
      whole(outputs.soc_sigma_mpct),
      whole(outputs.energy_mwh),
      time_s(outputs.time_to_empty_s),
      time_s(outputs.time_to_full_s),
      whole(outputs.capacity_mpct),
      outputs.discharge_limit_ma / 1000.0f,
      outputs.charge_limit_ma / 1000.0f,
      has_started_ ? total_kwh(cellgauge_charged_kwh(&gauge_), outputs.charged_mwh) : NAN,
      has_started_ ? total_kwh(cellgauge_discharged_kwh(&gauge_), outputs.discharged_mwh) : NAN,
      whole(outputs.cycles_milli),
      float(outputs.flags),
      float(bad_readings_),
  };
  const bool has_fault = outputs.flags & ~CELLGAUGE_OUTLIER;
  for (int place = 0; place < OUTPUT_COUNT; place++) {
    if (outputs_[place]) outputs_[place]->publish_state(values[place]);
  }
  if (fault_) fault_->publish_state(has_fault);
}

void BatteryGauge::restore_() {
  cellgauge_memory memory;
  Half half[2] = {};
  for (int index = 0; index < 2; index++) {
    halves_[index] = global_preferences->make_preference<Half>(fnv1_hash(TAG) + index, true);
    halves_[index].load(&half[index]);
    std::memcpy(reinterpret_cast<uint8_t *>(&memory) + index * sizeof half->bytes,
                half[index].bytes, sizeof half->bytes);
  }
  const bool is_whole = half[0].hash == hash_of(memory) && half[1].hash == half[0].hash;
  if (!is_whole || !cellgauge_restore(&gauge_, &memory)) {
    ESP_LOGW(TAG, "There is no saved state of this pack, so the gauge starts from the voltage.");
  }
}

void BatteryGauge::save_() {
  if (!has_started_ || !may_save_) return;
  cellgauge_memory memory;
  cellgauge_save(&gauge_, &memory);
  for (int index = 0; index < 2; index++) {
    Half half = {hash_of(memory), {}};
    std::memcpy(half.bytes, reinterpret_cast<uint8_t *>(&memory) + index * sizeof half.bytes,
                sizeof half.bytes);
    halves_[index].save(&half);
  }
  saved_at_ms_ = millis();
}

// An update or a commanded restart loses nothing.
void BatteryGauge::on_safe_shutdown() {
  save_();
  global_preferences->sync();
}

}  // namespace esphome::battery_gauge
