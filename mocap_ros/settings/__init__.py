"""Every setting of the product. YAML files, ROS parameters and the reference table all come from these classes."""

from dataclasses import dataclass, field

from mocap_ros.settings._assist import AssistSettings
from mocap_ros.settings._network import NetworkSettings
from mocap_ros.settings.carver import CarverSettings
from mocap_ros.settings.contour import ContourSettings
from mocap_ros.settings.forces import ForcesSettings
from mocap_ros.settings.icp import IcpSettings
from mocap_ros.settings.input import InputSettings
from mocap_ros.settings.metaballs import MetaballsSettings
from mocap_ros.settings.particles import ParticlesSettings
from mocap_ros.settings.photometric import PhotometricSettings
from mocap_ros.settings.silhouette import SilhouetteSettings
from mocap_ros.settings.sync import SyncSettings

METHODS = ("contour", "icp", "forces", "particles", "metaballs", "photometric")


@dataclass(frozen=True)
class Settings:
    """One section for each stage and each method."""

    input: InputSettings = field(default_factory=InputSettings)
    silhouette: SilhouetteSettings = field(default_factory=SilhouetteSettings)
    carver: CarverSettings = field(default_factory=CarverSettings)
    sync: SyncSettings = field(default_factory=SyncSettings)
    contour: ContourSettings = field(default_factory=ContourSettings)
    icp: IcpSettings = field(default_factory=IcpSettings)
    forces: ForcesSettings = field(default_factory=ForcesSettings)
    particles: ParticlesSettings = field(default_factory=ParticlesSettings)
    metaballs: MetaballsSettings = field(default_factory=MetaballsSettings)
    photometric: PhotometricSettings = field(default_factory=PhotometricSettings)
    network: NetworkSettings = field(default_factory=NetworkSettings)
    assist: AssistSettings = field(default_factory=AssistSettings)
