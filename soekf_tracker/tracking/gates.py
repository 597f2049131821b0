"""Where a track looks for its points. The measurement model opens the gate; association uses it."""

from collections.abc import Sequence

from soekf_tracker.jit.compiled import compiled
from soekf_tracker.jit.records import record


@record
class Gate:
    # The predicted box. Sizes are semi-axes, along and across the first axis.
    x: float
    y: float
    cos: float
    sin: float
    vx: float
    vy: float
    length: float
    width: float
    ahead: float  # from the centre to that of the next two boxes
    room_length: float  # A loose piece whose middle lies in here is the track's.
    room_width: float
    slack: float  # The track may claim points this far outside its room.
    loose: float  # the same for the middle of a piece
    limit_length: float  # The rest of its main cluster is the track's this far out.
    limit_width: float
    handicap: float  # on each of its claims
    # Where the middle of a whole cluster would lie, if the track claims nothing.
    middle_x: float
    middle_y: float
    xx: float
    xy: float
    yy: float
    at_rest: float  # the variance that is left of those if it stands still
    longest: float
    returns: float  # how many to expect; 0 if there is no telling
    height: float  # likewise
    known: bool  # It can be told from background that it touches.
    moving: bool  # It takes no scenery.
    resting: bool  # It takes no newcomers.
    # What association finds.
    cluster: int
    claimed: int  # columns in that cluster
    alone: bool


Gates = Sequence[Gate]


@compiled
def local(gate: Gate, x: float, y: float, time: float) -> tuple[float, float]:
    """Return a place in the axes of the box, as that lies at `time` after the stamp."""
    dx, dy = x - gate.x - gate.vx * time, y - gate.y - gate.vy * time
    return gate.cos * dx + gate.sin * dy, gate.cos * dy - gate.sin * dx


@compiled
def in_room(gate: Gate, along: float, across: float, slack: float) -> bool:
    inside = abs(along - gate.ahead) < gate.room_length + slack
    return inside and abs(across) < gate.room_width + slack
