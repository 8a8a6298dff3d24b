# make demo    a simulated plant, live on the terminal
# make test    the checks and the tests, with the servers that they need
# make bench   the benchmarks, beside a plain script and collectd
# make soak    ten minutes of faults and kills
# make test-deploy    as root: the image in a container, and the unit in a virtual machine

PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

# Ubuntu has no chromium package; there, Playwright brings its own.
BROWSER := $(shell grep -qs '^ID=ubuntu' /etc/os-release || echo chromium)
TEST_PACKAGES := influxdb victoria-metrics mosquitto mosquitto-clients mbpoll socat git \
	gcc libc6-dev libmodbus-dev systemd fonts-dejavu-core libreoffice-calc-nogui \
	poppler-utils protobuf-compiler fonts-wqy-microhei $(BROWSER)

# Without cached bytecode, each of the many starts of daq would compile it again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test check bench soak test-deploy test-tools

demo: .venv/installed
	$(BIN)/daq demo $(ARGS)

test: check test-tools
	$(BIN)/pytest -q -n 5 --dist worksteal $(ARGS)

check: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: test-tools
	tools/install-packages collectd-core
	$(BIN)/python -m benchmarks $(ARGS)

soak: test-tools
	$(BIN)/python -m benchmarks.soak $(ARGS)

# Debian 12 has only the old Compose. Without Docker's own, the present one comes from conda-forge.
test-deploy: .venv/installed-test
	tools/install-packages debootstrap podman runc qemu-system-x86 e2fsprogs git
	docker compose version >/dev/null 2>&1 || test -d .venv/compose || \
		micromamba create --quiet --yes --prefix ./.venv/compose --channel conda-forge docker-compose
	PATH="$(CURDIR)/.venv/compose/bin:$$PATH" $(BIN)/pytest --timeout 1800 tests/deploy/installed $(ARGS)

test-tools: .venv/installed-test
	tools/install-packages $(TEST_PACKAGES)
	$(if $(BROWSER),,$(BIN)/playwright install --with-deps --only-shell chromium)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "daq needs Python 3.11 or later: make PYTHON=python3.11")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || \
		tools/install-packages $$($(PYTHON) -c 'import sys; print("python%d.%d-venv" % sys.version_info[:2])')
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

.venv/installed-test: .venv/installed
	$(INSTALL) --editable '.[test]'
	@touch $@
