"""Writes an OLE compound file, version 3, as [MS-CFB] lays it out. olefile only reads them."""

import struct

_FREE, _END, _TABLE = 0xFFFFFFFF, 0xFFFFFFFE, 0xFFFFFFFD


class _Heap:
    def __init__(self, sector):
        self.sector, self.data, self.links = sector, b"", []

    def add(self, data):
        first, count = len(self.links), -(-len(data) // self.sector)
        self.data += data.ljust(count * self.sector, b"\0")
        self.links += [*range(first + 1, first + count), _END][:count]
        return first if count else _END

    def table(self):
        return struct.pack(f"<{len(self.links)}I", *self.links) + b"\xff" * (-4 * len(self.links) % 512)


def write_compound_file(path, streams):
    """`streams` maps "Storage/Name" to bytes."""
    large, small, entries = _Heap(512), _Heap(64), {"": {"name": "Root Entry", "kind": 5}}
    for name, data in streams.items():
        storage, _, leaf = name.partition("/")
        entries.setdefault(storage, {"name": storage, "kind": 1, "parent": ""})
        start = (small if len(data) < 4096 else large).add(data)
        entries[name] = {"name": leaf, "kind": 2, "parent": storage, "start": start, "size": len(data)}
    entries[""] |= {"start": large.add(small.data), "size": len(small.data)}
    numbers = {key: number for number, key in enumerate(entries)}
    for key in sorted(set(entries) - {""}, key=lambda key: (len(key), key.upper()), reverse=True):
        parent = entries[entries[key]["parent"]]
        entries[key]["right"], parent["child"] = parent.get("child", _FREE), numbers[key]
    directory = b"".join(
        struct.pack(
            "<64sHBBIII36xIQ", each["name"].encode("utf-16-le"), 2 * len(each["name"]) + 2, each["kind"], 1, _FREE,
            each.get("right", _FREE), each.get("child", _FREE), each.get("start", 0), each.get("size", 0),
        )
        for each in entries.values()
    )  # fmt: skip
    small_table, listing = large.add(small.table()), large.add(directory)
    tables = range(len(large.links), len(large.links) + len(large.links) // 127 + 1)
    large.links += [_TABLE] * len(tables)
    header = struct.pack(
        "<8s16x5H6x9I109I", bytes.fromhex("d0cf11e0a1b11ae1"), 0x3E, 3, 0xFFFE, 9, 6, 0, len(tables), listing, 0, 4096,
        small_table, len(small.table()) // 512, _END, 0, *tables, *[_FREE] * (109 - len(tables)),
    )  # fmt: skip
    path.write_bytes(header + large.data + large.table().ljust(512 * len(tables), b"\xff"))
