# A radar on a vehicle or by a road: a few noisy points on each object, among clutter.
/**:
  ros__parameters:
    sources:
      radar:
        type: cloud
        topic: points
        model: surface
        noise: 0.25
        bearing_noise: 0.8
        spread: [0.33, 0.33]
        detection_probability: 0.4
        max_range: 200.0
        gap: 2.0
        min_points: 3
    motion:
      model: adaptive
      acceleration_noise: 0.9
      turn_noise: 0.2
      moving_speed: 1.0
    tracks:
      confirm_frames: 3
      max_coast: 0.9
      max_hidden: 5.0
      max_width: 8.0
