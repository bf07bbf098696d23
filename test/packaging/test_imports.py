import ast
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import mocap_ros

ROOT = Path(__file__).parents[2]
MANIFEST = ElementTree.parse(ROOT / "package.xml")
ROS_MODULES = {each.text for each in MANIFEST.iter("exec_depend") if not each.text.startswith("python3-")}
OPTIONAL_ROS_MODULES = {"hri_msgs"}
NEWER_STANDARD_MODULES = {"tomllib", "compression"}
MODULE_OF = {"opencv-python-headless": "cv2", "pyyaml": "yaml", "pillow": "PIL"}

IMPORT_ALL_BUT_NODES = """
import importlib, pathlib, sys
for name in sys.argv[1:]:
    sys.modules[name] = None
for path in sorted(pathlib.Path("mocap_ros").rglob("*.py")):
    if path.parts[1] != "nodes":
        print(importlib.import_module(".".join(path.with_suffix("").parts).removesuffix(".__init__")).__name__)
"""


def test_everything_but_the_nodes_imports_with_ros_blocked():
    command = [sys.executable, "-c", IMPORT_ALL_BUT_NODES, *ROS_MODULES, *OPTIONAL_ROS_MODULES]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "rclpy" in ROS_MODULES
    assert {"mocap_ros.pipeline", "mocap_ros.commands.demo", "mocap_ros.formats.bag"} <= set(result.stdout.split())


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_every_import_is_a_declared_dependency_and_only_nodes_name_ros():
    listed = re.search(r"install_requires=\[(.*?)\n    \]", (ROOT / "setup.py").read_text(), re.DOTALL)[1]
    modules = {MODULE_OF.get(name, name) for name in re.findall(r'^\s*"([\w-]+)', listed, re.MULTILINE)}
    allowed = {"mocap_ros", *sys.stdlib_module_names, *NEWER_STANDARD_MODULES, *modules}
    undeclared = {
        f"{path.relative_to(ROOT)}: {module}"
        for path in (ROOT / "mocap_ros").rglob("*.py")
        for module in set(imported_by(path)) - allowed
        if path.parent.name != "nodes" or module not in ROS_MODULES | OPTIONAL_ROS_MODULES
    }
    assert not undeclared


def test_the_package_and_its_manifest_have_one_version():
    assert MANIFEST.findtext("version") == mocap_ros.__version__
