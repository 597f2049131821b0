"""How fast evidence of movement builds up, in log-odds a second."""

FOR, AGAINST = 16.0, -12.0  # for movement and against it, from a wholly clear view
SLOW = -4.0  # for a thing that the filter finds slow
UNSEEN = -1.0  # for one of which the sensor can tell nothing
LONGEST_LOOK = 0.2  # s; one frame tells no more, however slow the sensor
