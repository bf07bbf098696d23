import ast
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import mocap_ros
from mocap_ros._released import MOVED

ROOT = Path(__file__).parents[2]
MANIFEST = ElementTree.parse(ROOT / "package.xml")
ROS_MODULES = {each.text for each in MANIFEST.iter("exec_depend") if not each.text.startswith("python3-")}
OPTIONAL_ROS_MODULES = {"hri_msgs"}
NEWER_STANDARD_MODULES = {"tomllib", "compression"}
MODULE_OF = {"opencv-python-headless": "cv2", "pyyaml": "yaml", "pillow": "PIL", "ai-edge-litert": "ai_edge_litert"}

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
    assert {"mocap_ros.offline.pipeline", "mocap_ros.commands.demo", "mocap_ros.formats.bag"} <= set(
        result.stdout.split()
    )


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


# A package imports only from the rows below its own.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"commands"},
    {"nodes"},
    {"offline"},
    {"simulation"},
    {"formats"},
    {"evaluation", "_planning"},
    {"methods"},
    {"tracking"},
    {"vision"},
    {"rig"},
    {"body"},
    {"settings"},
    {"_numerics", "_simd", "_text", "_threads"},
    {"compiled"},
    {"_compilation"},
    {"_kernel_cache", "_released", "arrays", "errors", "progress"},
]


def own_imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name.startswith("mocap_ros."))
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names if node.module.startswith("mocap_ros"))


def test_packages_import_one_way_and_never_through_an_old_path():
    row = {package: index for index, layer in enumerate(LAYERS) for package in layer} | {"__version__": len(LAYERS)}
    wrong = []
    for path in set((ROOT / "mocap_ros").rglob("*.py")) - {ROOT / "mocap_ros/__init__.py"}:
        package = path.relative_to(ROOT).parts[1].removesuffix(".py")
        for name in own_imports(path):
            other = name.split(".")[1]
            is_old = any(f"{name}.".startswith(f"mocap_ros.{old.replace(':', '.')}.") for old in MOVED)
            if is_old or (other != package and row[other] <= row[package]):
                wrong.append(f"{path.relative_to(ROOT)} imports {name}")
    assert not wrong


def test_the_package_and_its_manifest_have_one_version():
    assert MANIFEST.findtext("version") == mocap_ros.__version__
