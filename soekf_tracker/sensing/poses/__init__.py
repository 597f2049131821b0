"""The check of a sensor's poses against the scene, and what it learns of their errors."""
