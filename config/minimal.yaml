# The least that daq needs: one link and one device. Readings go to data/, beside this file.
#
#   daq sim mtl838c &              # stands in for the instrument
#   daq read config/minimal.yaml
#   daq run config/minimal.yaml

links:
  gateway: {host: 127.0.0.1, port: 5020}

devices:
  mux1: {link: gateway, address: 1, profile: mtl838c}
