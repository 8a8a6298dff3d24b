FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY daq daq
RUN python -m venv --without-pip /opt/daq \
    && python -m pip --python /opt/daq/bin/python install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin daq \
    && install -d -o daq -g daq -m 0750 /var/lib/daq
COPY --from=build /opt/daq /opt/daq
# These two win over the config, so that the volume and the health check always fit it.
ENV DAQ_DATA_DIR=/var/lib/daq \
    DAQ_WEB__LISTEN=0.0.0.0:8080
ENV PATH=/opt/daq/bin:$PATH
USER 10001:10001
VOLUME /var/lib/daq
EXPOSE 8080
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client, os; port = os.environ['DAQ_WEB__LISTEN'].rpartition(':')[2]; web = http.client.HTTPConnection('127.0.0.1', int(port), timeout=8); web.request('GET', '/healthz'); raise SystemExit(web.getresponse().status != 200)"]
ENTRYPOINT ["daq"]
CMD ["run", "/etc/daq/daq.yaml"]
