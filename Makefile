PYTHON ?= python3
# Debian's packages for the tests, each with a file that shows that it is there.
TEST_PACKAGES = g++:/usr/bin/g++ git:/usr/bin/git mosquitto:/usr/sbin/mosquitto \
	mosquitto-clients:/usr/bin/mosquitto_sub
SUDO = $(if $(filter 0,$(shell id -u)),,sudo)

.PHONY: demo test lint test-packages

demo: .venv/installed
	.venv/bin/edged demo

test: test-packages lint
	.venv/bin/pytest --numprocesses auto

lint: .venv/installed-test
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

test-packages:
	@missing=; for pair in $(TEST_PACKAGES); do \
		[ -x "$${pair#*:}" ] || missing="$$missing $${pair%%:*}"; \
	done; \
	[ -z "$$missing" ] || { $(SUDO) apt-get update -qq && \
		$(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $$missing; }

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --editable .
	@touch $@

.venv/installed-test: .venv/installed
	.venv/bin/pip install --quiet --editable '.[test]'
	@touch $@
