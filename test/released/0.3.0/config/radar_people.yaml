# A fixed short-range radar that watches people, such as a TI mmWave board.
/**:
  ros__parameters:
    sources:
      radar:
        type: cloud
        topic: points
        model: surface
        noise: 0.1
        bearing_noise: 1.5
        max_range: 30.0
        gap: 0.6
        min_points: 3
    motion:
      acceleration_noise: 1.0
      max_speed: 4.0
      moving_speed: 0.3
    tracks:
      confirm_frames: 3
      max_length: 3.0
      max_width: 2.0
