"""Packaging for both pip and colcon. The metadata lives here because colcon cannot read a [project] table."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

PACKAGE = "mocap_ros"
MANIFEST = ElementTree.parse("package.xml")


def files_in(folder):
    return sorted(str(path) for path in Path(folder).glob("*") if path.is_file())


setup(
    name=PACKAGE,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    include_package_data=True,
    zip_safe=False,
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        (f"share/{PACKAGE}/launch", files_in("launch")),
        (f"share/{PACKAGE}/config", files_in("config")),
        # Where `ros2 run` and `ros2 launch` look. As data they land there under pip too, and bin/ stays on PATH.
        (f"lib/{PACKAGE}", files_in("libexec")),
    ],
    entry_points={"console_scripts": ["mocap-ros = mocap_ros.cli:main"]},
    install_requires=[
        "ai-edge-litert>=2.4,<3",
        "av>=17,<20",  # each major version removes interfaces
        "backports.zstd; python_version < '3.14'",
        "c3d>=0.6",
        "llvmlite>=0.42,<0.51",
        "matplotlib>=3.6",
        "numba>=0.59,<0.69",  # compiled.py and _simd.py use its internals
        "numpy>=1.26",
        "opencv-python-headless>=4.6",
        "pyyaml>=5.4",
        "rosbags>=0.11.9",
        "scipy>=1.11",
        "tomli>=2; python_version < '3.11'",
        "tqdm>=4.57",
    ],
    extras_require={
        "test": [
            "pytest>=7",
            "pytest-xdist>=3.8",
            "bvhio>=1.5",
            "ezc3d>=1.5",
            "playwright>=1.40",
            "plyfile>=1",
            "trc-data-reader>=0.4",
            "yourdfpy>=0.0.56",
        ],
        "lint": [
            "mypy~=2.5.0",
            "ruff~=0.17.8",
        ],
    },
)
