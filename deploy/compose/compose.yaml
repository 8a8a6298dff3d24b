# A simulated plant, daq, InfluxDB 2, Mosquitto and Grafana. See docs/deployment.md.
#   ./make-env && docker compose up --build --detach
name: daq

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging: {driver: local} # rotates, unlike the default

x-daq: &daq
  <<: *service
  build: ../..
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]

services:
  daq:
    <<: *daq
    environment:
      INFLUX_TOKEN: ${INFLUX_TOKEN:?run ./make-env}
      MQTT_PASSWORD: ${MQTT_PASSWORD:?run ./make-env}
      WEB_TOKEN: ${WEB_TOKEN:?run ./make-env}
    volumes:
      - ./daq:/etc/daq:ro # the folder, since an editor replaces the file
      - daq:/var/lib/daq
    ports: ["127.0.0.1:8080:8080"]
    # So that daq stops first, and its sinks can catch up.
    depends_on: [influxdb, mosquitto, simulators]

  simulators:
    <<: *daq
    command:
      - sim
      - mtl838c:1
      - acromag924:2
      - despatch:3
      - eurotherm:4
      - generic:7
      - --listen=0.0.0.0
      - --port=5020
      - --fault=mtl838c:open_circuit:input_3
    healthcheck: {disable: true}

  influxdb:
    <<: *service
    image: influxdb:2.7
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${INFLUX_PASSWORD:?run ./make-env}
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${INFLUX_TOKEN:?run ./make-env}
      DOCKER_INFLUXDB_INIT_ORG: plant
      DOCKER_INFLUXDB_INIT_BUCKET: daq
      INFLUXD_REPORTING_DISABLED: "true"
    volumes:
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
    ports: ["127.0.0.1:8086:8086"]

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    user: "1883:1883"
    cap_drop: [ALL]
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?run ./make-env}
    command: [sh, /mosquitto/config/start]
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data
    ports: ["127.0.0.1:1883:1883"]

  grafana:
    <<: *service
    image: grafana/grafana:12.2.0
    cap_drop: [ALL]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run ./make-env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/daq/process.json
      INFLUX_URL: http://influxdb:8086
      INFLUX_DATABASE: daq
      INFLUX_TOKEN: ${INFLUX_TOKEN:?run ./make-env}
    volumes:
      - ../grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ../grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ../grafana/dashboards:/etc/grafana/dashboards/daq:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [influxdb]

volumes:
  daq:
  grafana:
  influxdb:
  influxdb-config:
  mosquitto:
