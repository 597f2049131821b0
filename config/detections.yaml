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
