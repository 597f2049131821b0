# Boats, from the positions that a marine radar and a lidar detect. Either alone will do.
/**:
  ros__parameters:
    sources:
      lidar:
        type: detections
        topic: lidar/detections
        noise: 2.0  # It sees one part of a hull at a time.
        gap: 20.0
        detection_probability: 0.3  # A low boat falls between its rings.
      radar:
        type: detections
        topic: radar/detections
        noise: 4.0
        gap: 20.0
        detection_probability: 0.6  # Waves hide a small boat.
    motion:
      acceleration_noise: 0.25
      max_speed: 15.0
    tracks:
      max_coast: 8.0
      max_length: 300.0
      max_width: 60.0
