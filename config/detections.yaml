# A detector's 3D boxes, or its bare positions, of road users.
/**:
  ros__parameters:
    sources:
      detector:
        type: detections
        topic: detections
        noise: 0.15
        detection_probability: 0.95
    motion:
      model: adaptive
      acceleration_noise: 1.1
    tracks:
      confirm_frames: 1  # The scores decide.
    sizes:  # length, width, height; for boxes that come without
      person: [0.6, 0.6, 1.7]
      cyclist: [1.8, 0.65, 1.7]
      car: [4.1, 1.75, 1.5]
      van: [4.9, 1.9, 2.1]
      lorry: [10.0, 2.5, 3.3]
