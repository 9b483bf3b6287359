"""Writes an OLE compound file as [MS-CFB] lays it out. olefile only reads them."""

import io
import struct
from array import array

_FREE, _END, _TABLE, _TABLE_OF_TABLES = 0xFFFFFFFF, 0xFFFFFFFE, 0xFFFFFFFD, 0xFFFFFFFC


class _Heap:
    def __init__(self, sector, file):
        self.sector, self.file, self.links = sector, file, array("I")

    def add(self, data, then=_END):
        first, count = len(self.links), -(-len(data) // self.sector)
        self.file.write(data.ljust(count * self.sector, b"\0"))
        self.links.extend([*range(first + 1, first + count), then][:count])
        return first if count else then

    def scatter(self, data):
        """In runs of three sectors, the last of them first."""
        then = _END
        for start in reversed(range(0, len(data), 3 * self.sector)):
            then = self.add(data[start : start + 3 * self.sector], then)
        return then


def _table(numbers, sector):
    return array("I", numbers).tobytes() + b"\xff" * (-4 * len(numbers) % sector)


def _directory(entries):
    numbers = {key: number for number, key in enumerate(entries)}
    for key in sorted(set(entries) - {""}, key=lambda key: (len(key), key.upper()), reverse=True):
        parent = entries[entries[key]["parent"]]
        entries[key]["right"], parent["child"] = parent.get("child", _FREE), numbers[key]
    return b"".join(
        struct.pack(
            "<64sHBBIII36xIQ",
            each["name"].encode("utf-16-le"),
            2 * len(each["name"]) + 2,
            each["kind"],
            1,
            _FREE,
            each.get("right", _FREE),
            each.get("child", _FREE),
            each.get("start", 0),
            each.get("size", 0),
        )
        for each in entries.values()
    )


def write_compound_file(path, streams, version=3, scattered=False):
    """`streams` are pairs of "Storage/Name" and bytes."""
    shift, entries = {3: 9, 4: 12}[version], {"": {"name": "Root Entry", "kind": 5}}
    sector, each = 2**shift, 2**shift // 4 - 1
    with path.open("wb") as file:
        large, small = _Heap(sector, file), _Heap(64, io.BytesIO())
        file.seek(sector)
        for name, data in streams:
            storage, _, leaf = name.partition("/")
            entries.setdefault(storage, {"name": storage, "kind": 1, "parent": ""})
            start = small.add(data) if len(data) < 4096 else large.scatter(data) if scattered else large.add(data)
            entries[name] = {"name": leaf, "kind": 2, "parent": storage, "start": start, "size": len(data)}
        entries[""] |= {"start": large.add(small.file.getvalue()), "size": small.file.tell()}
        small_table, directory = _table(small.links, sector), _directory(entries)
        first_small, listing = large.add(small_table), large.add(directory)
        tables = range(len(large.links), len(large.links) + len(large.links) // (each - 1) + 2)
        more = range(tables.stop, tables.stop + -(-len(tables[109:]) // each))
        large.links.extend([_TABLE] * len(tables) + [_TABLE_OF_TABLES] * len(more))
        file.write(large.links.tobytes().ljust(sector * len(tables), b"\xff"))
        for k, then in enumerate([*more[1:], _END][: len(more)]):
            file.write(_table(tables[109 + k * each :][:each], sector - 4) + struct.pack("<I", then))
        file.seek(0)
        file.write(
            struct.pack(
                "<8s16x5H6x9I109I",
                bytes.fromhex("d0cf11e0a1b11ae1"),
                0x3E,
                version,
                0xFFFE,
                shift,
                6,
                -(-len(directory) // sector) * (version > 3),
                len(tables),
                listing,
                0,
                4096,
                first_small,
                len(small_table) // sector,
                more[0] if more else _END,
                len(more),
                *tables[:109],
                *[_FREE] * (109 - len(tables)),
            )
        )
