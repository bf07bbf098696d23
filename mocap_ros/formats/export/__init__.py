"""Writers of other programs' formats."""

from mocap_ros._released import moved_from

__getattr__ = moved_from(__name__)
