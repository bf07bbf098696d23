<?xml version="1.0" encoding="UTF-8"?>
<!-- As fastdds.xml, on loopback alone. Humble only adds a transport for ROS_LOCALHOST_ONLY=1, and keeps the others. -->
<dds xmlns="http://www.eprosima.com">
  <profiles>
    <transport_descriptors>
      <transport_descriptor>
        <transport_id>mocap_shared_memory</transport_id>
        <type>SHM</type>
        <segment_size>67108864</segment_size>
      </transport_descriptor>
      <transport_descriptor>
        <transport_id>mocap_udp</transport_id>
        <type>UDPv4</type>
        <interfaceWhiteList>
          <address>127.0.0.1</address>
        </interfaceWhiteList>
      </transport_descriptor>
    </transport_descriptors>
    <participant profile_name="mocap_ros" is_default_profile="true">
      <rtps>
        <userTransports>
          <transport_id>mocap_shared_memory</transport_id>
          <transport_id>mocap_udp</transport_id>
        </userTransports>
        <useBuiltinTransports>false</useBuiltinTransports>
        <builtin>
          <!-- A new process often learns of this one only from its next announcement, by default up to 3 s later. -->
          <discovery_config>
            <leaseAnnouncement>
              <sec>0</sec>
              <nanosec>500000000</nanosec>
            </leaseAnnouncement>
          </discovery_config>
        </builtin>
      </rtps>
    </participant>
  </profiles>
</dds>
