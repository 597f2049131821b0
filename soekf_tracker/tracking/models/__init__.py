"""What goes into the filter's update: an object's points or its corners, and Doppler speeds."""
