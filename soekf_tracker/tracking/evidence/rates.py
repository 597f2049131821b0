"""How fast evidence of movement builds up, in log-odds a second."""

FOR, AGAINST = 16.0, -12.0  # from a wholly clear view
SLOW = -4.0  # of a thing that the filter finds slow
UNSEEN = -1.0  # of one that nothing can be told of
LONGEST_LOOK = 0.2  # s; one frame tells no more, however slow the sensor
