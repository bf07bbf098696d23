<?xml version="1.0" encoding="UTF-8" ?>
<!-- An OpenSim marker set for joints.trc. Each joint centre is the origin of the body that hangs from it, so this
     serves any model with these bodies, at any scale. The places of pelvis, neck and head depend on the model. -->
<OpenSimDocument Version="40000">
  <MarkerSet name="mocap_ros">
    <objects>
      <Marker name="left_shoulder">
        <socket_parent_frame>/bodyset/humerus_l</socket_parent_frame>
        <location>0 0 0</location>
        <fixed>true</fixed>
      </Marker>
      <Marker name="left_elbow">
        <socket_parent_frame>/bodyset/ulna_l</socket_parent_frame>
        <location>0 0 0</location>
        <fixed>true</fixed>
      </Marker>
      <Marker name="left_wrist">
        <socket_parent_frame>/bodyset/hand_l</socket_parent_frame>
        <location>0 0 0</location>
        <fixed>true</fixed>
      </Marker>
      <Marker name="left_hip">
        <socket_parent_frame>/bodyset/femur_l</socket_parent_frame>
        <location>0 0 0</location>
        <fixed>true</fixed>
      </Marker>
      <Marker name="left_knee">
        <socket_parent_frame>/bodyset/tibia_l</socket_parent_frame>
        <location>0 0 0</location>
        <fixed>true</fixed>
      </Marker>
      <Marker name="left_ankle">
        <socket_parent_frame>/bodyset/talus_l</socket_parent_frame>
        <location>0 0 0</location>
        <fixed>true</fixed>
      </Marker>
      <Marker name="right_shoulder">
        <socket_parent_frame>/bodyset/humerus_r</socket_parent_frame>
        <location>0 0 0</location>
        <fixed>true</fixed>
      </Marker>
      <Marker name="right_elbow">
        <socket_parent_frame>/bodyset/ulna_r</socket_parent_frame>
        <location>0 0 0</location>
        <fixed>true</fixed>
      </Marker>
      <Marker name="right_wrist">
        <socket_parent_frame>/bodyset/hand_r</socket_parent_frame>
        <location>0 0 0</location>
        <fixed>true</fixed>
      </Marker>
      <Marker name="right_hip">
        <socket_parent_frame>/bodyset/femur_r</socket_parent_frame>
        <location>0 0 0</location>
        <fixed>true</fixed>
      </Marker>
      <Marker name="right_knee">
        <socket_parent_frame>/bodyset/tibia_r</socket_parent_frame>
        <location>0 0 0</location>
        <fixed>true</fixed>
      </Marker>
      <Marker name="right_ankle">
        <socket_parent_frame>/bodyset/talus_r</socket_parent_frame>
        <location>0 0 0</location>
        <fixed>true</fixed>
      </Marker>
    </objects>
  </MarkerSet>
</OpenSimDocument>
