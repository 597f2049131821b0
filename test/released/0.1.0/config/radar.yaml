# A radar that gives a few noisy points all over each vehicle, among clutter.
/**:
  ros__parameters:
    sources:
      radar:
        type: cloud
        topic: points
        model: surface
        noise: 0.25
        bearing_noise: 0.5
        spread: [0.33, 0.33]
        max_range: 200.0
        gap: 2.0
        min_points: 3
    motion:
      turn_noise: 0.2
      moving_speed: 1.0
    tracks:
      confirm_frames: 3
      max_width: 8.0
