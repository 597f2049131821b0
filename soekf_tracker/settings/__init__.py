"""Every setting once; parameter files; presets."""
