"""`daq run`."""

from daq.cli.options import ConfigPath, Duration


def run(path: ConfigPath, duration: Duration = None) -> None:
    """Run the service. SIGHUP reloads the config; SIGTERM or Ctrl-C stops it."""
    from daq.config import load_config
    from daq.logs import configure_logs

    config = load_config(path)
    configure_logs(config.log_level)

    from daq.commissioning.review import warnings
    from daq.service.process import import_aiohttp_lightly, run_loop, serve
    from daq.service.service import Service

    if config.web or any(sink.type == "influxdb" for sink in config.sinks.values()):
        import_aiohttp_lightly()
    run_loop(serve(Service(path, config, warnings), duration))
