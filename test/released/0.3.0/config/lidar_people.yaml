# A 3D lidar or depth camera among people, fixed or on a small robot, with or without the floor.
/**:
  ros__parameters:
    sources:
      lidar:
        type: cloud
        topic: points
        model: outline
        noise: 0.07  # arms and legs swing about the body
        spread: [0.0005, 0.0005]
        min_range: 0.2
        max_range: 25.0
        min_height: 0.2
        max_height: 2.1  # under door frames and lamps
        resolution: 0.08
        gap: 0.2  # so that people side by side stay two
        gap_growth: 0.01
        min_points: 5
    motion:
      acceleration_noise: 0.8
      turn_noise: 1.0
      max_speed: 5.0
      moving_speed: 0.25
    tracks:
      max_length: 6.0  # a group, or a forklift
      max_width: 3.0
    sizes:  # length, width, height
      person: [0.55, 0.5, 1.7]
