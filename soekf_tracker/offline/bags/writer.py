"""Write a rosbag2 (MCAP or SQLite), with message definitions, from bytes or nested dicts."""

import functools
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import interfaces as ros
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from soekf_tracker.filter.state import Array
from soekf_tracker.offline.files import MAKE_ROOM, InputError, replacing
from soekf_tracker.outputs.definitions import OPTIONAL_PACKAGES
from soekf_tracker.outputs.messages import Fields, header, point_table
from soekf_tracker.settings.files import shared_folder

STORAGES = {'mcap': StoragePlugin.MCAP, 'sqlite3': StoragePlugin.SQLITE3}
UNLIMITED = ros.QosTime(0, 0)
LATCHED = ros.Qos(
    ros.QosHistory.KEEP_LAST,
    100,
    ros.QosReliability.RELIABLE,
    ros.QosDurability.TRANSIENT_LOCAL,
    UNLIMITED,
    UNLIMITED,
    ros.QosLiveliness.AUTOMATIC,
    UNLIMITED,
    False,
)


class BagWriter:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._connections: dict[str, ros.Connection] = {}

    def write(self, topic: str, kind: str, time: int, message: Fields | bytes) -> None:
        if topic not in self._connections:
            qos = [LATCHED] if topic == '/tf_static' else []
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=types(), offered_qos_profiles=qos
            )
        if isinstance(message, dict):
            message = bytes(types().serialize_cdr(build(kind, message), kind))
        self._writer.write(self._connections[topic], time, message)


@contextmanager
def writing_bag(
    folder: Path, purpose: str, storage: str = 'mcap'
) -> Iterator[tuple[BagWriter, Path]]:
    """Yield a writer and its folder. It replaces only a bag that was written for this purpose."""
    summary = folder / 'metadata.yaml'
    if folder.is_dir() and any(folder.iterdir()):
        text = summary.read_text(errors='replace') if summary.is_file() else ''
        stored = [f.name for f in folder.iterdir() if f.suffix in ('.mcap', '.db3')]
        known = {'metadata.yaml', *(name for name in stored if f' {name}' in text)}
        known |= {'truth.csv'} if purpose == 'simulation' else set()
        if f'soekf_tracker: {purpose}' not in text or {f.name for f in folder.iterdir()} - known:
            raise InputError(f'{folder} holds other files; remove it, or choose another folder')
    # Version 8 is the last whose QoS profiles Humble can read.
    try:
        with (
            replacing(folder, folder=True) as draft,
            Writer(draft, version=8, storage_plugin=STORAGES[storage]) as writer,
        ):
            writer.set_custom_data('soekf_tracker', purpose)
            yield BagWriter(writer), draft
    except sqlite3.OperationalError as error:
        raise InputError(f'{folder} cannot be written: {error}; {MAKE_ROOM}') from None


@functools.cache
def types() -> Any:
    store = get_typestore(Stores.ROS2_JAZZY)
    for file in shared_folder('msg').glob('*.msg'):
        store.register(get_types_from_msg(file.read_text(), f'soekf_tracker/msg/{file.stem}'))
    for package, messages in OPTIONAL_PACKAGES.items():
        for name, lines in messages.items():
            store.register(get_types_from_msg('\n'.join(lines), f'{package}/msg/{name}'))
    return store


def build(kind: str, fields: Fields) -> Any:
    """Return a rosbags message. Fields that are not given are empty."""
    definitions = types().fielddefs[kind][1]
    return types().types[kind](
        *(_value(node, detail, fields.get(name)) for name, (node, detail) in definitions)
    )


def cloud(stamp: int, frame_id: str, points: Array, speeds: Array | None = None) -> Fields:
    fields, table = point_table(points, speeds)
    return {
        'header': header(stamp, frame_id),
        'height': 1,
        'width': len(table),
        'fields': fields,
        'point_step': table.itemsize * len(fields),
        'row_step': table.nbytes,
        'data': table.view(np.uint8).ravel(),
    }


def _value(node: ros.Nodetype, detail: Any, given: Any) -> Any:
    if node == ros.Nodetype.NAME:
        return build(detail, given or {})
    if node == ros.Nodetype.BASE:
        return given or ('' if detail[0] == 'string' else 0)
    (item_node, item), _ = detail
    if item_node == ros.Nodetype.NAME:
        return [build(item, fields) for fields in given or ()]
    return np.ascontiguousarray(() if given is None else given, dtype=item[0])
