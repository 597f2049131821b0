# Points that a detector has already grouped: a field numbers the objects afresh in each frame.
/**:
  ros__parameters:
    sources:
      detector:
        type: clusters
        topic: clusters
        label_field: cluster
        model: surface  # outline, if the clusters come from a lidar
        noise: 0.1
        spread: [0.25, 0.25]
        detection_probability: 0.99
    motion:
      acceleration_noise: 1.0
      size_noise: 0.2
      max_speed: 15.0
      moving_speed: 0.3
