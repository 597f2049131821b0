rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data:
    soekf_tracker: tracks
  duration:
    nanoseconds: 500000001
  files:
  - duration:
      nanoseconds: 500000001
    message_count: 20
    path: tracks.mcap
    starting_time:
      nanoseconds_since_epoch: 1000000000000
  message_count: 20
  relative_file_paths:
  - tracks.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1000000000000
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 2
    topic_metadata:
      name: /tf_static
      offered_qos_profiles: "- avoid_ros_namespace_conventions: false\n  deadline:
        {nsec: 0, sec: 0}\n  depth: 100\n  durability: 1\n  history: 1\n  lifespan:
        {nsec: 0, sec: 0}\n  liveliness: 1\n  liveliness_lease_duration: {nsec: 0,
        sec: 0}\n  reliability: 1"
      serialization_format: cdr
      type: tf2_msgs/msg/TFMessage
      type_description_hash: 
        RIHS01_e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087
  - message_count: 6
    topic_metadata:
      name: /tf
      offered_qos_profiles: ''
      serialization_format: cdr
      type: tf2_msgs/msg/TFMessage
      type_description_hash: 
        RIHS01_e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087
  - message_count: 6
    topic_metadata:
      name: /soekf_tracker/estimates
      offered_qos_profiles: ''
      serialization_format: cdr
      type: soekf_tracker/msg/EllipseEstimateArray
      type_description_hash: 
        RIHS01_b294da331d2769d6e4a8bce280f9dbb20970cf38aa9ca7c220204109a350bfd1
  - message_count: 6
    topic_metadata:
      name: /soekf_tracker/markers
      offered_qos_profiles: ''
      serialization_format: cdr
      type: visualization_msgs/msg/MarkerArray
      type_description_hash: 
        RIHS01_86cb8800b6fb05b5eff1abd7a56f62a5641d3ae9a1c29e78e67e704f1d067dcf
  version: 8
