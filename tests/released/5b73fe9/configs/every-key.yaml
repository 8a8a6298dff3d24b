# Every key of the release. It is loaded and checked, never run.
name: plant1
data_dir: records
env_file: plant.env
temperature_unit: F
log_level: warning
intervals: {high: 250ms, medium: 5, low: 1m}
history: {max_age: 400d, max_size: 500MB}
diagnostics: {keep: true}
x-limit: &limit {above: 900, hysteresis: 2, delay: 5, off_delay: 2m, severity: critical, latch: true}

links:
  bus1: {serial: ttyA, baud: 19200, data_bits: 8, parity: none, stop_bits: 2, framing: rtu}
  bus2: {serial: ttyB, baud: 9600, data_bits: 7, parity: even, stop_bits: 1, framing: ascii}
  bus3: {serial: ttyC, parity: odd}
  lan:
    host: 127.0.0.1
    port: "${GATEWAY_PORT}"
    framing: tcp
    connect_timeout: 2
    connect_delay: 100ms
    request_delay: "${PAUSE:-10ms}"
    close_after_scan: true

devices:
  mux:
    link: bus1
    address: 1
    profile: mtl838c
    configuration_check: rolling
    transmitters: [1, 2]
    negative_half: upper
    numerand: first
    round_parameters: false
    resistance_offset: 0.5
    trust_range_ends: true
    points:
      input_1:
        label: Zone 1
        alarms:
          too_hot: *limit
          too_cold: {below: 10, message: Zone 1 may freeze, severity: warning}
          uneven: {deviation_out: 15, from: input_2}
          unlike_oven: {deviation_out: 50, from: oven.pv}
          at_heat: {deviation_in: 3, from: 850, severity: info}
          runaway: {rise: 20, per: 1m, window: 15s}
          quench: {fall: 100, per: 1h}
      input_2: {report: input, priority: high}
      input_3: {report: register}
      input_32: {enabled: false}
      confirm: {writable: true}
  mux2: {link: bus1, address: 2, profile: mtl838c, configuration_check: full, transmitters: 1,
         negative_half: lower, numerand: second}
  mux3: {link: bus1, address: 3, profile: mtl838c, numerand: auto, enabled: false}
  dryer: {link: bus3, address: 2, profile: acromag924, priority: low}
  oven:
    link: bus1
    address: 4
    profile: despatch
    security_code: "123"
    time_scale: "hh:mm"
    diagnostics: false
    hi_limit_tripped: 0
    running_state: 2
    points:
      setpoint: {writable: true, min: 100, max: 480}
  oven2: {link: bus1, address: 5, profile: despatch, security_code_file: code.txt, time_scale: "mm:ss"}
  recorder:
    link: lan
    address: 2
    profile: eurotherm
    username: Engineer
    password: "${RECORDER_PASSWORD}"
    login_address: 127.0.0.1
    text_messages: [1, 2]
    points:
      input_7: {writable: true}
    outputs:
      input_7: {from: oven.pv, enabled: true, priority: low, default: -99, max_age: 30s, on_change: true}
  recorder2: {link: lan, address: 3, profile: eurotherm, username: Engineer, password_file: secret.txt,
              text_messages: true}
  meter:
    link: lan
    address: 7
    profile: generic
    enabled: true
    priority: {inputs: high, status: medium, cj: low}
    timeout: 500ms
    retries: 1
    max_block: 60
    max_gap: 4
    merge: false
    request_delay: 5ms
    write_multiple: true
    points:
      flow: {table: input, register: 10, type: float32, order: CDAB, unit: m3/h}
      inlet: {ref: 40021, type: int16, scale: 0.1, offset: -5, unit: °C, invalid: [0x8000]}
      rise: {table: holding, register: 0x16, type: uint16, decimals: 1, unit: K, difference: true}
      kelvin: {register: 23, unit: K, convert: false}
      level: {register: 24, span: {low: 0, high: 10, raw_low: 4000, raw_high: 20000}}
      mode: {register: 25, bit: 4, bit_count: 3}
      status:
        register: 30
        bits:
          0: {name: running, alarm: false}
          3: empty_pipe
          4: {name: no_power, active: 0, severity: critical, message: The supply is lost}
      pump: {table: coil, register: 0, type: bool, writable: true}
      door: {table: discrete, register: 0}
      a: {register: 40, type: int32, order: ABCD}
      b: {register: 42, type: uint32, order: BADC}
      c: {register: 44, type: int64, order: DCBA}
      d: {register: 48, type: uint64}
      e: {register: 52, type: float64}
      f: {register: 56, type: bcd16}
      g: {register: 57, type: bcd32}
      lot: {register: 60, type: text, length: 8}
  chiller:
    link: bus2
    address: 8
    points_file: points.csv
    points:
      supply: {label: Chilled water}

sinks:
  influx1:
    type: influxdb
    version: 1
    url: https://127.0.0.1:8086
    database: daq
    retention_policy: year
    username: daq
    password: "${INFLUX_PASSWORD}"
    backfill: true
    deadband: 0.5
    heartbeat: 5m
    timeout: 20s
    tls: {ca: ca.pem, cert: client.pem, key: client.key, key_password: secret, verify: true}
  influx1b: {type: influxdb, version: 1, url: "http://127.0.0.1:8086", database: b, username: daq,
             password_file: secret.txt}
  influx2: {type: influxdb, version: 2, url: "https://127.0.0.1:8087", org: acme, bucket: daq,
            token: "${INFLUX_TOKEN}", deadband: 2%, tls: {verify: false}}
  influx3: {type: influxdb, version: 3, url: "http://127.0.0.1:8181", database: daq, token_file: secret.txt}
  broker:
    type: mqtt
    host: 127.0.0.1
    port: 1884
    protocol: 5
    qos: 2
    topic_prefix: works/line1
    client_id: line1
    keepalive: 1m
    points: true
    commands: true
    username: daq
    password: secret
    backfill: true
    deadband: 0
    heartbeat: 30s
    timeout: 5s
    tls: {cert: client.pem, key: client.key, key_password_file: secret.txt}
  broker2: {type: mqtt, host: 127.0.0.1, protocol: 3.1.1, qos: 0, tls: true, username: daq,
            password_file: secret.txt}
  broker3: {type: mqtt, host: 127.0.0.1, protocol: auto}

web: {listen: "127.0.0.1:8080", token: "${WEB_TOKEN}", hosts: [daq.example], writes: true}
