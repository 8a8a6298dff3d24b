apiVersion: 1
providers:
  - name: daq
    type: file
    folder: daq
    folderUid: daq
    options:
      path: /etc/grafana/dashboards/daq
