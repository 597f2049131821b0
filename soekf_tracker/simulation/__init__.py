"""Scenes with known truth, and sensors that look at them."""
