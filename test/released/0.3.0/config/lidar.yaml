# A 3D lidar on a road vehicle: cars, lorries, trams, cyclists and people.
/**:
  ros__parameters:
    body: [-1.5, 2.7, -1.1, 1.1]  # the vehicle's own outline: x min, x max, y min, y max
    sources:
      lidar:
        type: cloud
        topic: points
        model: outline
        noise: 0.08
        spread: [0.0005, 0.0005]
        max_range: 50.0
    motion:
      model: adaptive
      acceleration_noise: 1.1
    sizes:  # length, width, height
      person: [0.6, 0.6, 1.7]
      cyclist: [1.8, 0.65, 1.7]
      car: [4.1, 1.75, 1.5]
      van: [4.9, 1.9, 2.1]
      lorry: [10.0, 2.5, 3.3]
