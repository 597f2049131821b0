# All confirmed objects after one sensor frame, in the order of their ids. It may be empty.

std_msgs/Header header
Track[] tracks
