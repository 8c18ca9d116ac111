version: 2
# A device's settings, for `gateway restore`. Delete a line to leave a setting alone.
# Keep the last line: it shows that the file is whole.
driver: on2
device: "dev"
serial_number: "0A1B2C3D4E5F"
model: "ON2MINI"
firmware: "0.0.1.8"
saved: 2026-12-25T04:30:49+03:00
cannot_hold:
  - "run state: running"
not_saved:
  settings.oxygen_offset3: "absent on this unit, or without a valid value"
  settings.oxygen_offset4: "absent on this unit, or without a valid value"
  settings.oxygen_offset5: "absent on this unit, or without a valid value"
  settings.oxygen_offset6: "absent on this unit, or without a valid value"
  settings.oxygen_offset7: "absent on this unit, or without a valid value"
  settings.oxygen_offset8: "absent on this unit, or without a valid value"
  settings.flow_offset3: "absent on this unit, or without a valid value"
  settings.flow_offset4: "absent on this unit, or without a valid value"
  settings.flow_offset5: "absent on this unit, or without a valid value"
  settings.flow_offset6: "absent on this unit, or without a valid value"
  settings.flow_offset7: "absent on this unit, or without a valid value"
  settings.flow_offset8: "absent on this unit, or without a valid value"
  settings.high_limit: "absent on this unit, or without a valid value"
  settings.high_limit_time: "absent on this unit, or without a valid value"
settings:
  settings.oxygen_offset1: 0.0  # %
  settings.oxygen_offset2: 0.0  # %
  settings.flow_offset1: 0.0  # %
  settings.flow_offset2: 0.0  # %
  settings.compressor_delay: 3  # s
  settings.prestart_time: 40  # s
  settings.run_up_time: 480  # s
  settings.low_limit: 93.8  # %
  settings.work_concentration: 94.0  # %
  settings.low_limit_time: 30  # s
  settings.errors_to_alarm: 4
  settings.tank_low: 50  # psi
  settings.tank_high: 60  # psi
  settings.valve_off_time: 5.0  # s
  settings.valve_on_time: 7.0  # s
  settings.pressure_sensor: "contact, normally open"
  settings.overheat_temperature: 50  # °C
  settings.low_flow: 1.0  # L/min
  settings.valve_tuning_cycles: 2
end: of backup
