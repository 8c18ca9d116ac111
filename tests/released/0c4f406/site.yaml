version: 1
state: state
timezone: Europe/Minsk
x-timing: &timing {poll: 200ms, settings_poll: 5min, write_deadline: 20s}
modbus:
  listen: 127.0.0.1:${MODBUS_PORT}
  rtu_listen: 127.0.0.1:${RTU_PORT}
  serial:
    port: ${PORTS}/panel
    baud: 19200
    parity: none
    stop_bits: 2
    echo: false
    rs485: off
    units: [1, 2]
    writes: true
    answer_within: 30s
  default_unit: 2
  writers: [127.0.0.1, 192.0.2.64/28]
  readers: [192.0.2.7]
  stale: hold
  encoding: windows-1251
  gateway_unit: 200
  slots: {pool: 300}
  max_connections: 8
  idle_timeout: 1h
  keep_alive: 20s
  watchdogs:
    boiler_plc:
      heartbeat_register: 300
      timeout: 30s
      setpoints:
        pool: {water.setpoint: 24}
opcua:
  listen: 127.0.0.1:${OPCUA_PORT}
  advertise: 127.0.0.1:${OPCUA_PORT}
  hostnames: [gateway.example]
  security: [encrypt, sign]
  anonymous: none
  max_sessions: 10
  max_subscriptions: 20
  max_monitored_items: 1000
history:
  age: 36500d  # so that the stored values outlast the calendar
  size: 10MB
web:
  listen: 127.0.0.1:${WEB_PORT}
  hosts: [gateway.example]
  tls: true
  session_lifetime: 8h
  setup: true
lines:
  boiler_room:
    port: ${PORTS}/boiler_room
    baud: 9600
    parity: none
    stop_bits: 1
    timeout: 2s
    retries: 1
    echo: false
    rs485: off
    reopen_after: 30s
    devices:
      heat: {<<: *timing, driver: art01, address: 5, unit: 1, mapping: heat.csv, service: true}
  pool_room:
    port: rfc2217://127.0.0.1:${MOXA_PORT}
    dtr: off
    rts: on
    tcp_timeout: 20s
    devices:
      pool:
        <<: *timing
        driver: navigator
        address: 1
        options: {model: master, access_code: "${POOL_CODE}"}
        description: Бассейн
        mapping: pool.csv
        unit: 2
        base: 0x3E8
        write_budget: 100/h
        clock_sync: false
  greenhouse:
    port: ${PORTS}/greenhouse
    devices:
      lights: {driver: pwm, unit: 3, mapping: lights.xlsx, queued_writes: true, description: "Теплица"}
  substation:
    port: listen://127.0.0.1:${MODEM_PORT}
    hello: N1
    heartbeat: hex:FE
    allow: [127.0.0.1, 192.0.2.0/24]
    devices:
      far: {<<: *timing, driver: art01, address: 6, unit: 4, mapping: far.csv}
  cellar:
    port: telnet://127.0.0.1:${TELNET_PORT}
    devices:
      near: {<<: *timing, driver: art01, address: 7, unit: 5, mapping: far.csv}
