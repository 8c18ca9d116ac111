version: 2
# A device's settings, for `gateway restore`. Delete a line to leave a setting alone.
# Keep the last line: it shows that the file is whole.
driver: pwm
device: "dev"
firmware: "112a"
saved: 2026-12-25T04:30:49+03:00
cannot_hold:
  - "the schedule, which cannot be read back"
  - "run state: mode, channel1.brightness, channel2.brightness, channel3.brightness, channel4.brightness, channel5.brightness, channel6.brightness, channel7.brightness, channel8.brightness, channel9.brightness, channel10.brightness, channel11.brightness, channel12.brightness, clock"
settings:
  clock_calibration: 0
  pwm_divider: 77
end: of backup
