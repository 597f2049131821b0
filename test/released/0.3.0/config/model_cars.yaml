# A 2D laser on a 1:10 model car, among others of its kind.
/**:
  ros__parameters:
    sources:
      laser:
        type: scan
        topic: scan
        model: outline
        noise: 0.02
        spread: [0.0005, 0.0005]
        max_range: 10.0
        gap: 0.1
        gap_growth: 0.03
    motion:
      model: adaptive
      acceleration_noise: 1.2
      turn_noise: 0.6
      size_noise: 0.01
      max_speed: 8.0
      moving_speed: 0.15
    tracks:
      max_length: 1.0
      max_width: 0.6
    sizes:  # length, width, height
      car: [0.46, 0.21, 0.15]
