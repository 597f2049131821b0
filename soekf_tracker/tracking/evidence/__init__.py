"""What a frame says of each track: could it be seen, does it exist, and does it move."""
