name: "${POD_NAME}" # or any name that no other collector has

links:
  paint_shop: {host: gateway.example, port: 502}

devices:
  oven: {link: paint_shop, address: 3, profile: despatch}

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
