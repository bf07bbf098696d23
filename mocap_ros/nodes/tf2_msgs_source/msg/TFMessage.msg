# The field's type and name decide the type hash, which must equal that of ROS's own message.
geometry_msgs/TransformStamped[] transforms
