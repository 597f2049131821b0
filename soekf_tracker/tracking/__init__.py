"""From clustered columns to tracks, by one loop for all sensors: `Tracker.step` in pipeline.py."""
