"""What a sensor's rays show: free space, what has changed, mirrors and its own vehicle."""
