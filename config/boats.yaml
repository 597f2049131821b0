# Boats, from the positions that a marine radar and a lidar detect. Either alone will do.
/**:
  ros__parameters:
    sources:
      lidar:
        type: detections
        topic: lidar/detections
        noise: 3.0
        gap: 20.0
      radar:
        type: detections
        topic: radar/detections
        noise: 5.0
        gap: 20.0
    motion:
      acceleration_noise: 0.25
      max_speed: 15.0
    tracks:
      max_coast: 8.0
      max_length: 300.0
      max_width: 60.0
