# A plant with every kind of link, instrument and sink. docs/configuration.md has every key.
# Put in your own ports and hosts, then: daq check config/plant.yaml

name: plant1                 # a tag in InfluxDB, and a level in MQTT topics
data_dir: data               # relative paths start at this file's folder
env_file: plant.env          # variables for ${...}; by default .env, if there is one
temperature_unit: C          # C, F or K: every temperature is converted to it
intervals: {high: 0.125, medium: 1, low: 2}    # seconds
history: {max_size: 10GB}

links:                       # one serial port or one socket, shared by its devices
  bus1: {serial: /dev/serial/by-id/usb-adapter, baud: 19200, parity: none, stop_bits: 2}
  gateway: {host: gateway.example, port: 502}
  terminal_server: {host: ts.example, port: 4001, framing: rtu}

devices:
  mux1:
    link: bus1
    address: 1               # the Modbus unit id
    profile: mtl838c         # finds its own data format, units and scaling
    points:                  # only what differs from the defaults
      input_1:
        label: Zone 1
        alarms:
          too_hot: {above: 900, hysteresis: 2, delay: 5, severity: critical}
          uneven: {deviation_out: 15, from: input_2, delay: 2m}
      input_2: {label: Zone 2}
      input_32: {enabled: false}

  dryer: {link: bus1, address: 2, profile: acromag924}

  oven:
    link: terminal_server
    address: 1
    profile: despatch

  recorder:
    link: gateway
    address: 2
    profile: eurotherm
    username: Engineer
    # From the environment or the env file. `password_file` reads a file instead.
    password: "${RECORDER_PASSWORD}"

  meter:                     # no profile: you name the registers
    link: gateway
    address: 7
    priority: high
    points:
      flow: {table: input, register: 10, type: float32, order: CDAB, unit: m3/h}
      inlet: {ref: 40021, type: int16, scale: 0.1, unit: °C, invalid: [0x8000]}
      status: {register: 30, bits: {0: {name: running, alarm: false}, 3: empty_pipe}}

  chiller:
    link: gateway
    address: 8
    points_file: points.csv  # or .xlsx

sinks:                       # any number of each; none is fine
  history: {type: influxdb, version: 1, url: "http://localhost:8086", database: daq}
  cloud:
    type: influxdb
    version: 2
    url: https://influx.example
    org: acme
    bucket: daq
    token: "${INFLUX_TOKEN}"
    deadband: 0.5            # send only changes of more than this; the history keeps every scan
  broker: {type: mqtt, host: localhost, port: 1883}

web: {listen: "127.0.0.1:8080"}    # the viewer, /metrics and the health routes
