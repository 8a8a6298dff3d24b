name: plant1
data_dir: /var/lib/daq # the only place where the service may write

links:
  bus1: {serial: /dev/serial/by-id/usb-adapter, baud: 19200, parity: none, stop_bits: 2}

devices:
  mux1: {link: bus1, address: 1, profile: mtl838c}

web: {listen: "127.0.0.1:8080"}
