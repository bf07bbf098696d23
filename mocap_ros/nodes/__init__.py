"""The ROS 2 shell: the only code that imports ROS."""
