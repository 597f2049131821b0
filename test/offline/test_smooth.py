"""`soekf track --smooth` writes what `soekf track` does, with other estimates."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from PIL import Image
from rosbags.highlevel import AnyReader

from soekf_tracker.offline.tables import read_table


def topics(folder):
    found = defaultdict(list)
    with AnyReader([Path(folder)]) as reader:
        for connection, time, data in reader.messages():
            name = connection.topic.rpartition('/')[2]
            found[name].append((time, reader.deserialize(data, connection.msgtype)))
    return found


def test_every_output_keeps_its_form(soekf, short_bag):
    extras = [f'--with={name}' for name in ('detections', 'points', 'still_points')]
    for name, *flags in (['live'], ['smooth', '--smooth']):
        outputs = f'--output={name}', f'--output={name}.csv', f'--plot={name}.png'
        code, said = soekf('track', short_bag, *outputs, *extras, *flags)
        assert code == 0 and 'warning' not in said, said
    live, smooth = topics('live'), topics('smooth')
    assert {name: [time for time, _ in each] for name, each in smooth.items()} == {
        name: [time for time, _ in each] for name, each in live.items()
    }
    assert Image.open('smooth.png').size == Image.open('live.png').size

    table, first = read_table(Path('smooth.csv')), smooth['estimates'][0][1].estimates
    assert len(table['id']) == sum(len(array.estimates) for _, array in smooth['estimates'])
    movers = {e.id for e in first if e.moving}
    assert len(movers) >= 3 and not live['estimates'][0][1].estimates

    # The points have the revised ids and flags, from the first frame on.
    fields = [('xyz', 'f4', 3), ('id', 'u4'), ('moving', 'u4')]
    points = smooth['points'][0][1].data.view(fields)
    assert set(points['id'][points['moving'] > 0]) == movers
    gone = [np.isnan(bag['still_scan'][0][1].ranges).sum() for bag in (live, smooth)]
    assert gone[1] - gone[0] == points['moving'].sum()
