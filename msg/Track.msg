# All that is known of one tracked object.

EllipseEstimate estimate

string kind  # a detector's class, a name from the setting `sizes`, or "unknown"
float64 kind_probability
float64 turn_rate  # rad/s at which its velocity turns, anticlockwise; 0 unless it moves

# The ids of the tracks that were merged into this one, which are no longer published. The latest
# eight are listed, newest first, for as long as this track lasts.
uint64[] merged_ids
