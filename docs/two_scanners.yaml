# Two lasers on a robot that publishes no tf.
/**:
  ros__parameters:
    preset: laser
    mounts:  # x, y, z, roll, pitch, yaw in base_link
      front_scanner: [0.236, -0.001, 0.068, 0.0, 0.0, 0.0]
      rear_scanner: [-0.238, 0.005, 0.099, 0.0, 0.0, 3.14159]
    sources:
      front:
        type: scan
        topic: front_scan
      rear:
        type: scan
        topic: rear_scan
