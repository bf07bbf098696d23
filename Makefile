# Every target sets up what it needs in $(VENV) first. docs/install.md explains the variables.
PYTHON = python3
VENV = .venv
ROS = auto
WORKERS = 2
ARGS =

SET_UP = $(PYTHON) tools/setup_venv.py "$(VENV)" --ros $(ROS)
MODELS = "$(VENV)/bin/python" -m mocap_ros models
# A sourced ROS brings pytest plugins that these tests do not use, and that fail to load in a current pytest.
# A file's tests stay on one worker, since they share what its fixtures render and start. WORKERS=0 runs in series.
PYTEST = PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 "$(VENV)/bin/python" -m pytest \
	-p xdist -n $(WORKERS) --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-all lint setup

demo:
	@$(SET_UP)
	-@$(MODELS)
	"$(VENV)/bin/python" -m mocap_ros demo $(ARGS)

test:
	@$(SET_UP) --extra test
	@$(MODELS)
	$(PYTEST) -m "not slow" $(ARGS)

test-all:
	@$(SET_UP) --extra test
	@$(MODELS)
	$(PYTEST) $(ARGS)

lint:
	@$(SET_UP) --extra lint
	"$(VENV)/bin/ruff" check .
	"$(VENV)/bin/ruff" format --check .
	"$(VENV)/bin/python" -m mypy

setup:
	@$(SET_UP) --extra test --extra lint
	@$(MODELS)
