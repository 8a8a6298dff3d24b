# The image sets data_dir and web.listen.
name: plant1

links:
  simulators: {host: simulators, port: 5020}

devices:
  mux1:
    link: simulators
    address: 1
    profile: mtl838c
    points:
      input_1:
        label: Zone 1
        alarms:
          too_hot: {above: 200, hysteresis: 2, delay: 5}
      input_2: {label: Zone 2}
      input_3: {label: Zone 3}
  dryer: {link: simulators, address: 2, profile: acromag924}
  oven: {link: simulators, address: 3, profile: despatch}
  recorder: {link: simulators, address: 4, profile: eurotherm}
  meter:
    link: simulators
    address: 7
    points:
      flow: {table: input, register: 10, type: float32, order: CDAB, unit: m3/h}
      inlet: {register: 20, type: int16, scale: 0.1, unit: °C, invalid: [0x8000]}

sinks:
  influxdb:
    type: influxdb
    version: 2
    url: http://influxdb:8086
    org: plant
    bucket: daq
    token: "${INFLUX_TOKEN}"
  broker: {type: mqtt, host: mosquitto, username: daq, password: "${MQTT_PASSWORD}"}

web: {token: "${WEB_TOKEN}"}
