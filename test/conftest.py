import os
from pathlib import Path

import pytest

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

LONGEST_FIRST = ("nodes", "tracking", "calibrate", "methods", "inputs")


def pytest_collection_modifyitems(items):
    """Begin with the folders whose files take longest, so that the workers finish together."""
    rank = {folder: index for index, folder in enumerate(LONGEST_FIRST)}
    items.sort(key=lambda item: rank.get(item.path.parent.name, len(rank)))


@pytest.fixture(scope="session")
def shared():
    """The folder of reference takes and sample files, which is not part of the repository."""
    folder = os.environ.get("MOCAP_SHARED")
    if not folder or not (Path(folder) / "takes").is_dir():
        pytest.skip("MOCAP_SHARED does not name the folder of reference takes")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def network():
    """The real pose network. `make test` has fetched its models; a bare pytest does so here."""
    from mocap_ros.vision._models import fetch_models, models_folder
    from mocap_ros.vision._network import load_network

    fetch_models(models_folder())
    return load_network(models_folder())
