"""What the data shows of the set-up: topics, mounts, which way is down, and poses."""
