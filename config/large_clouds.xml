<?xml version="1.0" encoding="UTF-8"?>
<!--
  Fast DDS transports for clouds of several megabytes. Select it for the driver and the tracker:
    export FASTRTPS_DEFAULT_PROFILES_FILE=/path/to/large_clouds.xml  # Humble and Jazzy
    export FASTDDS_DEFAULT_PROFILES_FILE=/path/to/large_clouds.xml   # Kilted and later
  Shared memory serves this machine, and UDP keeps other hosts reachable. Fast DDS cuts messages
  to fit the smaller transport, so it is the segment and the queue that must hold whole clouds.
  Every process keeps its segment in memory; raise the 16 MiB here for clouds over about 12 MB.
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>large_shared_memory</transport_id>
      <type>SHM</type>
      <segment_size>16777216</segment_size>
      <port_queue_capacity>4096</port_queue_capacity>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>network</transport_id>
      <type>UDPv4</type>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="large_clouds" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>large_shared_memory</transport_id>
        <transport_id>network</transport_id>
      </userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
    </rtps>
  </participant>
</profiles>
