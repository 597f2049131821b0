"""Nodes, messages, markers and diagnostics: the only place that imports rclpy."""
