"""A run as one HTML file. `reels.py` packs the data, and the scripts beside it show it."""
