version: 2
# A device's settings, for `gateway restore`. Delete a line to leave a setting alone.
# Keep the last line: it shows that the file is whole.
driver: navigator
device: "dev"
saved: 2026-12-25T04:30:48+03:00
cannot_hold:
  - "what cannot be read back: filtration.type"
  - "run state: clock"
settings:
  water.setpoint: 31.5  # °C
  water.hysteresis: 1.0  # °C
  filtration.pumps: 1
  filtration.shift1.pumps: 1
  filtration.shift2.pumps: 2
  filtration.shift_length: 7  # d
  backwash.duration: 270  # s
  backwash.rinse_duration: 90  # s
  backwash.group1.pumps: 1
  backwash.group1.valves: 3
  backwash.group2.pumps: 2
  backwash.group2.valves: 12
  backwash.group3.pumps: 0
  backwash.group3.valves: 0
  backwash.group4.pumps: 0
  backwash.group4.valves: 0
  backwash.group5.pumps: 0
  backwash.group5.valves: 0
  backwash.group6.pumps: 0
  backwash.group6.valves: 0
  filtration.session1.enabled: off
  filtration.session1.days: "every day"
  filtration.session1.start: 480  # min
  filtration.session1.duration: 240  # min
  filtration.session2.enabled: off
  filtration.session2.days: "every day"
  filtration.session2.start: 480  # min
  filtration.session2.duration: 240  # min
  filtration.session3.enabled: off
  filtration.session3.days: "every day"
  filtration.session3.start: 480  # min
  filtration.session3.duration: 240  # min
  filtration.session4.enabled: off
  filtration.session4.days: "every day"
  filtration.session4.start: 480  # min
  filtration.session4.duration: 240  # min
  filtration.session5.enabled: off
  filtration.session5.days: "every day"
  filtration.session5.start: 480  # min
  filtration.session5.duration: 240  # min
  filtration.session6.enabled: off
  filtration.session6.days: "every day"
  filtration.session6.start: 480  # min
  filtration.session6.duration: 240  # min
  filtration.session7.enabled: off
  filtration.session7.days: "every day"
  filtration.session7.start: 480  # min
  filtration.session7.duration: 240  # min
  filtration.session8.enabled: off
  filtration.session8.days: "every day"
  filtration.session8.start: 480  # min
  filtration.session8.duration: 240  # min
  backwash.group1.session1.enabled: off
  backwash.group1.session1.days: "working days"
  backwash.group1.session1.start: 1320  # min
  backwash.group1.session1.duration: 60  # s
  backwash.group1.session2.enabled: off
  backwash.group1.session2.days: "working days"
  backwash.group1.session2.start: 1320  # min
  backwash.group1.session2.duration: 60  # s
  backwash.group1.session3.enabled: off
  backwash.group1.session3.days: "working days"
  backwash.group1.session3.start: 1320  # min
  backwash.group1.session3.duration: 60  # s
  backwash.group1.session4.enabled: off
  backwash.group1.session4.days: "working days"
  backwash.group1.session4.start: 1320  # min
  backwash.group1.session4.duration: 60  # s
  backwash.group1.session5.enabled: off
  backwash.group1.session5.days: "working days"
  backwash.group1.session5.start: 1320  # min
  backwash.group1.session5.duration: 60  # s
  backwash.group1.session6.enabled: off
  backwash.group1.session6.days: "working days"
  backwash.group1.session6.start: 1320  # min
  backwash.group1.session6.duration: 60  # s
  backwash.group1.session7.enabled: off
  backwash.group1.session7.days: "working days"
  backwash.group1.session7.start: 1320  # min
  backwash.group1.session7.duration: 60  # s
  backwash.group1.session8.enabled: off
  backwash.group1.session8.days: "working days"
  backwash.group1.session8.start: 1320  # min
  backwash.group1.session8.duration: 60  # s
  backwash.group2.session1.enabled: off
  backwash.group2.session1.days: "working days"
  backwash.group2.session1.start: 1320  # min
  backwash.group2.session1.duration: 60  # s
  backwash.group2.session2.enabled: off
  backwash.group2.session2.days: "working days"
  backwash.group2.session2.start: 1320  # min
  backwash.group2.session2.duration: 60  # s
  backwash.group2.session3.enabled: off
  backwash.group2.session3.days: "working days"
  backwash.group2.session3.start: 1320  # min
  backwash.group2.session3.duration: 60  # s
  backwash.group2.session4.enabled: off
  backwash.group2.session4.days: "working days"
  backwash.group2.session4.start: 1320  # min
  backwash.group2.session4.duration: 60  # s
  backwash.group2.session5.enabled: off
  backwash.group2.session5.days: "working days"
  backwash.group2.session5.start: 1320  # min
  backwash.group2.session5.duration: 60  # s
  backwash.group2.session6.enabled: off
  backwash.group2.session6.days: "working days"
  backwash.group2.session6.start: 1320  # min
  backwash.group2.session6.duration: 60  # s
  backwash.group2.session7.enabled: off
  backwash.group2.session7.days: "working days"
  backwash.group2.session7.start: 1320  # min
  backwash.group2.session7.duration: 60  # s
  backwash.group2.session8.enabled: off
  backwash.group2.session8.days: "working days"
  backwash.group2.session8.start: 1320  # min
  backwash.group2.session8.duration: 60  # s
  backwash.group3.session1.enabled: off
  backwash.group3.session1.days: "working days"
  backwash.group3.session1.start: 1320  # min
  backwash.group3.session1.duration: 60  # s
  backwash.group3.session2.enabled: off
  backwash.group3.session2.days: "working days"
  backwash.group3.session2.start: 1320  # min
  backwash.group3.session2.duration: 60  # s
  backwash.group3.session3.enabled: off
  backwash.group3.session3.days: "working days"
  backwash.group3.session3.start: 1320  # min
  backwash.group3.session3.duration: 60  # s
  backwash.group3.session4.enabled: off
  backwash.group3.session4.days: "working days"
  backwash.group3.session4.start: 1320  # min
  backwash.group3.session4.duration: 60  # s
  backwash.group3.session5.enabled: off
  backwash.group3.session5.days: "working days"
  backwash.group3.session5.start: 1320  # min
  backwash.group3.session5.duration: 60  # s
  backwash.group3.session6.enabled: off
  backwash.group3.session6.days: "working days"
  backwash.group3.session6.start: 1320  # min
  backwash.group3.session6.duration: 60  # s
  backwash.group3.session7.enabled: off
  backwash.group3.session7.days: "working days"
  backwash.group3.session7.start: 1320  # min
  backwash.group3.session7.duration: 60  # s
  backwash.group3.session8.enabled: off
  backwash.group3.session8.days: "working days"
  backwash.group3.session8.start: 1320  # min
  backwash.group3.session8.duration: 60  # s
  backwash.group4.session1.enabled: off
  backwash.group4.session1.days: "working days"
  backwash.group4.session1.start: 1320  # min
  backwash.group4.session1.duration: 60  # s
  backwash.group4.session2.enabled: off
  backwash.group4.session2.days: "working days"
  backwash.group4.session2.start: 1320  # min
  backwash.group4.session2.duration: 60  # s
  backwash.group4.session3.enabled: off
  backwash.group4.session3.days: "working days"
  backwash.group4.session3.start: 1320  # min
  backwash.group4.session3.duration: 60  # s
  backwash.group4.session4.enabled: off
  backwash.group4.session4.days: "working days"
  backwash.group4.session4.start: 1320  # min
  backwash.group4.session4.duration: 60  # s
  backwash.group4.session5.enabled: off
  backwash.group4.session5.days: "working days"
  backwash.group4.session5.start: 1320  # min
  backwash.group4.session5.duration: 60  # s
  backwash.group4.session6.enabled: off
  backwash.group4.session6.days: "working days"
  backwash.group4.session6.start: 1320  # min
  backwash.group4.session6.duration: 60  # s
  backwash.group4.session7.enabled: off
  backwash.group4.session7.days: "working days"
  backwash.group4.session7.start: 1320  # min
  backwash.group4.session7.duration: 60  # s
  backwash.group4.session8.enabled: off
  backwash.group4.session8.days: "working days"
  backwash.group4.session8.start: 1320  # min
  backwash.group4.session8.duration: 60  # s
  backwash.group5.session1.enabled: off
  backwash.group5.session1.days: "working days"
  backwash.group5.session1.start: 1320  # min
  backwash.group5.session1.duration: 60  # s
  backwash.group5.session2.enabled: off
  backwash.group5.session2.days: "working days"
  backwash.group5.session2.start: 1320  # min
  backwash.group5.session2.duration: 60  # s
  backwash.group5.session3.enabled: off
  backwash.group5.session3.days: "working days"
  backwash.group5.session3.start: 1320  # min
  backwash.group5.session3.duration: 60  # s
  backwash.group5.session4.enabled: off
  backwash.group5.session4.days: "working days"
  backwash.group5.session4.start: 1320  # min
  backwash.group5.session4.duration: 60  # s
  backwash.group5.session5.enabled: off
  backwash.group5.session5.days: "working days"
  backwash.group5.session5.start: 1320  # min
  backwash.group5.session5.duration: 60  # s
  backwash.group5.session6.enabled: off
  backwash.group5.session6.days: "working days"
  backwash.group5.session6.start: 1320  # min
  backwash.group5.session6.duration: 60  # s
  backwash.group5.session7.enabled: off
  backwash.group5.session7.days: "working days"
  backwash.group5.session7.start: 1320  # min
  backwash.group5.session7.duration: 60  # s
  backwash.group5.session8.enabled: off
  backwash.group5.session8.days: "working days"
  backwash.group5.session8.start: 1320  # min
  backwash.group5.session8.duration: 60  # s
  backwash.group6.session1.enabled: off
  backwash.group6.session1.days: "working days"
  backwash.group6.session1.start: 1320  # min
  backwash.group6.session1.duration: 60  # s
  backwash.group6.session2.enabled: off
  backwash.group6.session2.days: "working days"
  backwash.group6.session2.start: 1320  # min
  backwash.group6.session2.duration: 60  # s
  backwash.group6.session3.enabled: off
  backwash.group6.session3.days: "working days"
  backwash.group6.session3.start: 1320  # min
  backwash.group6.session3.duration: 60  # s
  backwash.group6.session4.enabled: off
  backwash.group6.session4.days: "working days"
  backwash.group6.session4.start: 1320  # min
  backwash.group6.session4.duration: 60  # s
  backwash.group6.session5.enabled: off
  backwash.group6.session5.days: "working days"
  backwash.group6.session5.start: 1320  # min
  backwash.group6.session5.duration: 60  # s
  backwash.group6.session6.enabled: off
  backwash.group6.session6.days: "working days"
  backwash.group6.session6.start: 1320  # min
  backwash.group6.session6.duration: 60  # s
  backwash.group6.session7.enabled: off
  backwash.group6.session7.days: "working days"
  backwash.group6.session7.start: 1320  # min
  backwash.group6.session7.duration: 60  # s
  backwash.group6.session8.enabled: off
  backwash.group6.session8.days: "working days"
  backwash.group6.session8.start: 1320  # min
  backwash.group6.session8.duration: 60  # s
  auxiliary1.enabled: off
  auxiliary1.days: "working days"
  auxiliary1.start: 1320  # min
  auxiliary1.duration: 60  # min
  auxiliary2.enabled: off
  auxiliary2.days: "working days"
  auxiliary2.start: 1320  # min
  auxiliary2.duration: 60  # min
  auxiliary3.enabled: off
  auxiliary3.days: "working days"
  auxiliary3.start: 1320  # min
  auxiliary3.duration: 60  # min
  auxiliary4.enabled: off
  auxiliary4.days: "working days"
  auxiliary4.start: 1320  # min
  auxiliary4.duration: 60  # min
  auxiliary5.enabled: off
  auxiliary5.days: "working days"
  auxiliary5.start: 1320  # min
  auxiliary5.duration: 60  # min
  auxiliary6.enabled: off
  auxiliary6.days: "working days"
  auxiliary6.start: 1320  # min
  auxiliary6.duration: 60  # min
  auxiliary7.enabled: off
  auxiliary7.days: "working days"
  auxiliary7.start: 1320  # min
  auxiliary7.duration: 60  # min
end: of backup
