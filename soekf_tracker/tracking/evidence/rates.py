"""Evidence of movement counts by time, not by frames. The rates are log-odds a second."""

MOVING_RATE = 16.0  # from a clear view of movement
STANDING_RATE = -12.0  # from a clear view of standing
SLOW_RATE = -4.0  # for a track that the filter finds slow
FADING_RATE = -1.5  # at which a radar's old evidence fades, since clutter too has speeds at times
UNSEEN_RATE = -1.0  # for a track of which the sensor can tell nothing
