"""From a frame to tracks, by one loop for all sensors. Start with `step.py`."""
