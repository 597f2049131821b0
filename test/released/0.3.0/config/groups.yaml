# One detection a person. People who walk together make one track.
/**:
  ros__parameters:
    sources:
      people:
        type: cloud
        topic: points
        model: surface
        noise: 0.1
        spread: [0.25, 0.25]
        detection_probability: 0.99
        max_range: 1000.0
        gap: 1.2
        gap_growth: 0.0
        min_points: 1
    motion:
      acceleration_noise: 0.35
      size_noise: 0.2
      max_speed: 3.0
      moving_speed: 0.3
    tracks:
      max_width: 20.0
