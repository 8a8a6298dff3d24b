name: "${POD_NAME}" # or any name that no other collector has

links:
  furnace_hall: {host: terminal-server.example, port: 4001, framing: rtu}

devices:
  mux1: {link: furnace_hall, address: 1, profile: mtl838c}

sinks:
  influxdb:
    type: influxdb
    version: 2
    url: "${INFLUX_URL}"
    org: plant
    bucket: daq
    token_file: "${CREDENTIALS_DIRECTORY}/influx_token"
  broker:
    type: mqtt
    host: "${MQTT_HOST}"
    username: daq
    password_file: "${CREDENTIALS_DIRECTORY}/mqtt_password"

web:
  token_file: "${CREDENTIALS_DIRECTORY}/web_token"
  hosts: ["${POD_NAME}.daq"] # its name in the cluster; add that of any ingress
