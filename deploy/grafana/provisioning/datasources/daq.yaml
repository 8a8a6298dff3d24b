# Grafana fills these in from its environment. For InfluxDB 1 and 3, see docs/grafana.md.
apiVersion: 1
datasources:
  - name: daq
    uid: daq-influxdb
    type: influxdb
    access: proxy
    url: ${INFLUX_URL}
    jsonData:
      version: InfluxQL
      dbName: ${INFLUX_DATABASE}
      httpMode: GET
      httpHeaderName1: Authorization
    secureJsonData:
      httpHeaderValue1: Token ${INFLUX_TOKEN}
