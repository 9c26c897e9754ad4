PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PROFILE ?= mrc

# A kernel is compiled at install, so a change to one calls for another install.
KERNELS := $(shell find faxemu -name '*.pxd')
INSTALLED_FROM = pyproject.toml setup.py $(KERNELS) $(KERNELS:.pxd=.py)

.PHONY: demo test lint clean

# Fax the demo page, or DOC=my.pdf, between two terminals in virtual time.
demo: $(VENV)/installed
	@mkdir -p demo-output
	@out=$$(mktemp -d demo-output/call-XXXX) && doc=$${DOC:-$$out/sent.png} && \
	{ [ -n "$$DOC" ] || $(BIN)/python examples/demo_page.py "$$doc"; } && \
	$(BIN)/faxemu loopback --receiver "$(PROFILE)" -o "$$out/received.pdf" -- "$$doc"

# Tests on the wall clock mostly wait, so many run at once, but not beside those that compute.
# Each of their processes collects only the files that have such tests.
test: $(VENV)/dev-installed
	$(BIN)/pytest -q -n auto --dist worksteal -m "not realtime"
	$(BIN)/pytest -q -n 16 --dist worksteal -m realtime $$(grep -rl --include='test_*.py' realtime tests)

lint: $(VENV)/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf $(VENV) build dist *.egg-info
	find faxemu -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: $(INSTALLED_FROM) | $(BIN)/python
	@echo "Installing into $(VENV); compiling the kernels takes a minute or two."
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/dev-installed: $(INSTALLED_FROM) | $(BIN)/python
	@echo "Installing into $(VENV); compiling the kernels takes a minute or two."
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ $(VENV)/installed
