# A 2D laser indoors, at the height of legs or hips: people.
/**:
  ros__parameters:
    sources:
      laser:
        type: scan
        topic: scan
        model: outline
        noise: 0.15  # legs swing about the body
        spread: [0.0005, 0.0005]
        max_range: 15.0
        gap: 0.45  # so that two legs make one cluster
        min_points: 2  # a leg gives one return at 7 m, if the beams are a degree apart
    motion:
      acceleration_noise: 0.8
      turn_noise: 1.0
      max_speed: 3.0
      moving_speed: 0.25
    tracks:
      max_length: 1.5
      max_width: 1.0
    sizes:  # length, width, height
      person: [0.6, 0.5, 1.7]
