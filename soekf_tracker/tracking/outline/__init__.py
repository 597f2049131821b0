"""The measurement model for lidar and laser: boxes, their ends, hidden sizes and corners."""
