version: 2
# A device's settings, for `gateway restore`. Delete a line to leave a setting alone.
# Keep the last line: it shows that the file is whole.
driver: rtm03
device: "dev"
serial_number: "03000001"
saved: 2026-12-25T04:30:50+03:00
cannot_hold:
  - "the operating modes and the weekly and yearly programs: no command reads them"
  - "settings that later firmware adds to a block"
  - "run state: clock"
reference:
  circuit1.type: "outdoor curve"  # service: not restored
  circuit2.type: "hot water"  # service: not restored
  circuit3.type: "curve and room"  # service: not restored
  port0.baud: 9600
  port0.interface: 0
  port0.data_bits: 8
  port0.parity: 0
  port0.stop_bits: 1
  port0.address: 1
  port1.baud: 9600
  port1.interface: 0
  port1.data_bits: 8
  port1.parity: 0
  port1.stop_bits: 1
  port1.address: 1
settings:
  serial_number: "03000001"  # service: not restored
  name: "RTM-03A"
  circuit1.type: "outdoor curve"  # service: not restored
  circuit2.type: "hot water"  # service: not restored
  circuit3.type: "curve and room"  # service: not restored
  makeup.function.pump: off
  makeup.function.enabled: off
  makeup.function.dry_run_protection: off
  makeup.function.standby: off
  makeup.function.invert_guard_input: off
  makeup.function.reset_errors: off
  makeup.function.by_time: off
  makeup.function.invert_sensors: off
  makeup.function.float_sensors: off
  circuit1.pump_function.by_temperature: off
  circuit1.pump_function.by_heating_limit: off
  circuit1.pump_function.dry_run_protection: on
  circuit1.pump_function.exercise: on
  circuit1.pump_function.standby: off
  circuit1.pump_function.invert_guard_input: off
  circuit1.pump_function.reset_errors: off
  circuit1.pump_function.by_time: off
  circuit2.pump_function.by_temperature: off
  circuit2.pump_function.by_heating_limit: off
  circuit2.pump_function.dry_run_protection: on
  circuit2.pump_function.exercise: on
  circuit2.pump_function.standby: off
  circuit2.pump_function.invert_guard_input: off
  circuit2.pump_function.reset_errors: off
  circuit2.pump_function.by_time: off
  circuit3.pump_function.by_temperature: off
  circuit3.pump_function.by_heating_limit: off
  circuit3.pump_function.dry_run_protection: on
  circuit3.pump_function.exercise: on
  circuit3.pump_function.standby: off
  circuit3.pump_function.invert_guard_input: off
  circuit3.pump_function.reset_errors: off
  circuit3.pump_function.by_time: off
  function.password: off
  function.remote_control: off
  function.alarm_output: off
  function.i2c_monitoring: off
  circuit1.function.return_monitoring: on
  circuit1.function.fast_return_limit: off
  circuit1.function.heating_limit: off
  circuit1.function.network_limit: off
  circuit1.function.return_control: off
  circuit1.function.external_enable: off
  circuit1.function.setback_by_average: off
  circuit1.function.outdoor_averaging: off
  circuit1.function.setback_calculation: off
  circuit1.function.year_program: off
  circuit1.function.valve_characteristic: off
  circuit1.function.pump_fault_protection: off
  circuit1.function.frost_protection: on
  circuit1.function.heating_limit_opens: off
  circuit1.function.feedforward: off
  circuit2.function.return_monitoring: on
  circuit2.function.fast_return_limit: off
  circuit2.function.heating_limit: off
  circuit2.function.network_limit: off
  circuit2.function.return_control: off
  circuit2.function.external_enable: off
  circuit2.function.setback_by_average: off
  circuit2.function.outdoor_averaging: off
  circuit2.function.setback_calculation: off
  circuit2.function.year_program: off
  circuit2.function.valve_characteristic: off
  circuit2.function.pump_fault_protection: off
  circuit2.function.frost_protection: on
  circuit2.function.heating_limit_opens: off
  circuit2.function.feedforward: off
  circuit3.function.return_monitoring: on
  circuit3.function.fast_return_limit: off
  circuit3.function.heating_limit: off
  circuit3.function.network_limit: off
  circuit3.function.return_control: off
  circuit3.function.external_enable: off
  circuit3.function.setback_by_average: off
  circuit3.function.outdoor_averaging: off
  circuit3.function.setback_calculation: off
  circuit3.function.year_program: off
  circuit3.function.valve_characteristic: off
  circuit3.function.pump_fault_protection: off
  circuit3.function.frost_protection: on
  circuit3.function.heating_limit_opens: off
  circuit3.function.feedforward: off
  correction1: 0.0  # °C
  correction2: 0.0  # °C
  correction3: 0.0  # °C
  correction4: 0.0  # °C
  correction5: 0.0  # °C
  correction6: 0.0  # °C
  correction7: 0.0  # °C
  correction8: 0.0  # °C
  circuit1.sensors.supply: 1
  circuit1.sensors.outdoor: 2
  circuit1.sensors.return: 3
  circuit1.sensors.room: 0
  circuit1.sensors.extra1: 0
  circuit1.sensors.extra2: 0
  circuit1.sensors.extra3: 0
  circuit1.sensors.extra4: 0
  circuit1.sensors.installed1: on
  circuit1.sensors.installed2: on
  circuit1.sensors.installed3: on
  circuit1.sensors.installed4: off
  circuit1.sensors.installed5: off
  circuit1.sensors.installed6: off
  circuit1.sensors.installed7: off
  circuit1.sensors.installed8: off
  circuit1.curve.base_temperature: 18.0  # °C
  circuit1.curve.slope1: 1.6
  circuit1.curve.slope2: 1.2
  circuit1.curve.knee_temperature: -5.0  # °C
  circuit1.curve.max_temperature: 81.5  # °C
  circuit1.curve.min_temperature: 30.0  # °C
  circuit1.curve.setback1: 5.0  # °C
  circuit1.curve.setback2: 10.0  # °C
  circuit1.curve.room_temperature: 20.0  # °C
  circuit1.curve.kp: 1.0
  circuit1.curve.k_max: -28.5  # °C
  circuit1.pid.integral_time: 60.0  # s
  circuit1.pid.derivative_time: 15.0  # s
  circuit1.pid.proportional_band: 80.0  # °C
  circuit1.pid.derivative_gain: 2.0
  circuit1.pid.max_output: 100.0  # %
  circuit1.pid.min_output: 5.0  # %
  circuit1.pid.feedforward_gain: 0.0
  circuit1.pid.feedforward_sensor: 0
  circuit1.pid.hysteresis: 0.5  # °C
  circuit1.return_limit.temperature_at_zero: 45.0  # °C
  circuit1.return_limit.slope: 1.0
  circuit1.return_limit.min_temperature: 35.0  # °C
  circuit1.return_limit.time_constant: 300.0  # s
  circuit1.return_limit.hysteresis: 2.0  # °C
  circuit1.return_limit.fast_threshold: 70.0  # °C
  circuit1.return_limit.fast_delay: 30.0  # s
  circuit1.network_limit.sensor: 0
  circuit1.network_limit.min_difference: 5.0  # °C
  circuit1.averaging.outdoor_time: 24.0  # h
  circuit1.averaging.room_time: 10.0  # h
  circuit1.setback.full_temperature: 5.0  # °C
  circuit1.setback.none_temperature: -20.0  # °C
  circuit1.setback.shortening_time: 30.0  # min
  circuit1.setback.shortening_slope: 0.0  # min/°C
  circuit1.setback.warmup_time: 60.0  # min
  circuit1.setback.warmup_slope: 0.0  # min/°C
  circuit1.setback.most_boost_temperature: -15.0  # °C
  circuit1.setback.least_boost_temperature: 0.0  # °C
  circuit1.setback.max_boost: 10.0  # °C
  circuit1.protection.fallback_temperature: 60.0  # °C
  circuit1.protection.max_correction: 10.0  # °C
  circuit1.protection.frost_sensor: 3
  circuit1.protection.frost_pump_temperature: 8.0  # °C
  circuit1.protection.frost_valve_temperature: 5.0  # °C
  circuit1.heating_limit.temperature: 16.0  # °C
  circuit1.heating_limit.hysteresis: 2.0  # °C
  circuit1.heating_limit.sensor: 2
  circuit1.heating_limit.acts_below: off
  circuit1.heating_limit.delay: 6  # h
  circuit1.makeup.changeover_time: 72.0  # h
  circuit1.makeup.on_delay: 10.0  # s
  circuit1.makeup.off_delay: 10.0  # s
  circuit1.pump.changeover_time: 72.0  # h
  circuit1.pump.on_delay: 5.0  # s
  circuit1.pump.off_delay: 30.0  # s
  circuit1.pump.exercise_time: 60.0  # s
  circuit1.pump_by_temperature.temperature: 12.0  # °C
  circuit1.pump_by_temperature.hysteresis: 2.0  # °C
  circuit1.pump_by_temperature.sensor: 2
  circuit1.pump_by_temperature.acts_below: on
  circuit1.pump_by_temperature.delay: 0  # h
  circuit2.sensors.supply: 1
  circuit2.sensors.outdoor: 2
  circuit2.sensors.return: 3
  circuit2.sensors.room: 0
  circuit2.sensors.extra1: 0
  circuit2.sensors.extra2: 0
  circuit2.sensors.extra3: 0
  circuit2.sensors.extra4: 0
  circuit2.sensors.installed1: on
  circuit2.sensors.installed2: on
  circuit2.sensors.installed3: on
  circuit2.sensors.installed4: off
  circuit2.sensors.installed5: off
  circuit2.sensors.installed6: off
  circuit2.sensors.installed7: off
  circuit2.sensors.installed8: off
  circuit2.curve.slope1: 1.6
  circuit2.curve.slope2: 1.2
  circuit2.curve.knee_temperature: -5.0  # °C
  circuit2.curve.max_temperature: 95.0  # °C
  circuit2.curve.min_temperature: 30.0  # °C
  circuit2.curve.setback1: 5.0  # °C
  circuit2.curve.setback2: 10.0  # °C
  circuit2.curve.room_temperature: 20.0  # °C
  circuit2.curve.kp: 1.0
  circuit2.curve.k_max: -28.5  # °C
  circuit2.hot_water.setpoint: 55.0  # °C
  circuit2.pid.integral_time: 60.0  # s
  circuit2.pid.derivative_time: 15.0  # s
  circuit2.pid.proportional_band: 80.0  # °C
  circuit2.pid.derivative_gain: 2.0
  circuit2.pid.max_output: 100.0  # %
  circuit2.pid.min_output: 5.0  # %
  circuit2.pid.feedforward_gain: 0.0
  circuit2.pid.feedforward_sensor: 0
  circuit2.pid.hysteresis: 0.5  # °C
  circuit2.return_limit.temperature_at_zero: 45.0  # °C
  circuit2.return_limit.slope: 1.0
  circuit2.return_limit.min_temperature: 35.0  # °C
  circuit2.return_limit.time_constant: 300.0  # s
  circuit2.return_limit.hysteresis: 2.0  # °C
  circuit2.return_limit.fast_threshold: 70.0  # °C
  circuit2.return_limit.fast_delay: 30.0  # s
  circuit2.network_limit.sensor: 0
  circuit2.network_limit.min_difference: 5.0  # °C
  circuit2.averaging.outdoor_time: 24.0  # h
  circuit2.averaging.room_time: 10.0  # h
  circuit2.setback.full_temperature: 5.0  # °C
  circuit2.setback.none_temperature: -20.0  # °C
  circuit2.setback.shortening_time: 30.0  # min
  circuit2.setback.shortening_slope: 0.0  # min/°C
  circuit2.setback.warmup_time: 60.0  # min
  circuit2.setback.warmup_slope: 0.0  # min/°C
  circuit2.setback.most_boost_temperature: -15.0  # °C
  circuit2.setback.least_boost_temperature: 0.0  # °C
  circuit2.setback.max_boost: 10.0  # °C
  circuit2.protection.fallback_temperature: 60.0  # °C
  circuit2.protection.max_correction: 10.0  # °C
  circuit2.protection.frost_sensor: 3
  circuit2.protection.frost_pump_temperature: 8.0  # °C
  circuit2.protection.frost_valve_temperature: 5.0  # °C
  circuit2.heating_limit.temperature: 16.0  # °C
  circuit2.heating_limit.hysteresis: 2.0  # °C
  circuit2.heating_limit.sensor: 2
  circuit2.heating_limit.acts_below: off
  circuit2.heating_limit.delay: 6  # h
  circuit2.makeup.changeover_time: 72.0  # h
  circuit2.makeup.on_delay: 10.0  # s
  circuit2.makeup.off_delay: 10.0  # s
  circuit2.pump.changeover_time: 72.0  # h
  circuit2.pump.on_delay: 5.0  # s
  circuit2.pump.off_delay: 30.0  # s
  circuit2.pump.exercise_time: 60.0  # s
  circuit2.pump_by_temperature.temperature: 12.0  # °C
  circuit2.pump_by_temperature.hysteresis: 2.0  # °C
  circuit2.pump_by_temperature.sensor: 2
  circuit2.pump_by_temperature.acts_below: on
  circuit2.pump_by_temperature.delay: 0  # h
  circuit3.sensors.supply: 1
  circuit3.sensors.outdoor: 2
  circuit3.sensors.return: 3
  circuit3.sensors.room: 0
  circuit3.sensors.extra1: 0
  circuit3.sensors.extra2: 0
  circuit3.sensors.extra3: 0
  circuit3.sensors.extra4: 0
  circuit3.sensors.installed1: on
  circuit3.sensors.installed2: on
  circuit3.sensors.installed3: on
  circuit3.sensors.installed4: off
  circuit3.sensors.installed5: off
  circuit3.sensors.installed6: off
  circuit3.sensors.installed7: off
  circuit3.sensors.installed8: off
  circuit3.curve.base_temperature: 18.0  # °C
  circuit3.curve.slope1: 1.6
  circuit3.curve.slope2: 1.2
  circuit3.curve.knee_temperature: -5.0  # °C
  circuit3.curve.max_temperature: 95.0  # °C
  circuit3.curve.min_temperature: 30.0  # °C
  circuit3.curve.setback1: 5.0  # °C
  circuit3.curve.setback2: 10.0  # °C
  circuit3.curve.room_temperature: 20.0  # °C
  circuit3.curve.kp: 1.0
  circuit3.curve.k_max: -28.5  # °C
  circuit3.pid.integral_time: 60.0  # s
  circuit3.pid.derivative_time: 15.0  # s
  circuit3.pid.proportional_band: 80.0  # °C
  circuit3.pid.derivative_gain: 2.0
  circuit3.pid.max_output: 100.0  # %
  circuit3.pid.min_output: 5.0  # %
  circuit3.pid.feedforward_gain: 0.0
  circuit3.pid.feedforward_sensor: 0
  circuit3.pid.hysteresis: 0.5  # °C
  circuit3.return_limit.temperature_at_zero: 45.0  # °C
  circuit3.return_limit.slope: 1.0
  circuit3.return_limit.min_temperature: 35.0  # °C
  circuit3.return_limit.time_constant: 300.0  # s
  circuit3.return_limit.hysteresis: 2.0  # °C
  circuit3.return_limit.fast_threshold: 70.0  # °C
  circuit3.return_limit.fast_delay: 30.0  # s
  circuit3.network_limit.sensor: 0
  circuit3.network_limit.min_difference: 5.0  # °C
  circuit3.averaging.outdoor_time: 24.0  # h
  circuit3.averaging.room_time: 10.0  # h
  circuit3.setback.full_temperature: 5.0  # °C
  circuit3.setback.none_temperature: -20.0  # °C
  circuit3.setback.shortening_time: 30.0  # min
  circuit3.setback.shortening_slope: 0.0  # min/°C
  circuit3.setback.warmup_time: 60.0  # min
  circuit3.setback.warmup_slope: 0.0  # min/°C
  circuit3.setback.most_boost_temperature: -15.0  # °C
  circuit3.setback.least_boost_temperature: 0.0  # °C
  circuit3.setback.max_boost: 10.0  # °C
  circuit3.protection.fallback_temperature: 60.0  # °C
  circuit3.protection.max_correction: 10.0  # °C
  circuit3.protection.frost_sensor: 3
  circuit3.protection.frost_pump_temperature: 8.0  # °C
  circuit3.protection.frost_valve_temperature: 5.0  # °C
  circuit3.heating_limit.temperature: 16.0  # °C
  circuit3.heating_limit.hysteresis: 2.0  # °C
  circuit3.heating_limit.sensor: 2
  circuit3.heating_limit.acts_below: off
  circuit3.heating_limit.delay: 6  # h
  circuit3.makeup.changeover_time: 72.0  # h
  circuit3.makeup.on_delay: 10.0  # s
  circuit3.makeup.off_delay: 10.0  # s
  circuit3.pump.changeover_time: 72.0  # h
  circuit3.pump.on_delay: 5.0  # s
  circuit3.pump.off_delay: 30.0  # s
  circuit3.pump.exercise_time: 60.0  # s
  circuit3.pump_by_temperature.temperature: 12.0  # °C
  circuit3.pump_by_temperature.hysteresis: 2.0  # °C
  circuit3.pump_by_temperature.sensor: 2
  circuit3.pump_by_temperature.acts_below: on
  circuit3.pump_by_temperature.delay: 0  # h
end: of backup
