"""Builds export datagrams field by field, as the specifications lay them out.

A field is (element, length) or (element, length, enterprise).
A value is an int, an address as text, or bytes.
"""

import struct
from ipaddress import ip_address

VARIABLE = 65535
IPV4_FIELDS = [(8, 4), (12, 4), (1, 8)]
IPV6_FIELDS = [(27, 16), (28, 16), (1, 8)]


def v5(records, sequence=0, sampling=0, engine=0, uptime=0):
    """Records are (src, dst, bytes)."""
    header = struct.pack("!HHIIIIHH", 5, len(records), uptime, 0, 0, sequence, engine, sampling)
    return header + b"".join(
        struct.pack("!4s4s8xII24x", ip_address(src).packed, ip_address(dst).packed, 1, size)
        for src, dst, size in records
    )


def v9(*sets, sequence=0, domain=0, count=1, uptime=0, time=0):
    return struct.pack("!HHIIII", 9, count, uptime, time, sequence, domain) + b"".join(sets)


def ipfix(*sets, sequence=0, domain=0, time=0):
    body = b"".join(sets)
    return struct.pack("!HHIII", 10, 16 + len(body), time, sequence, domain) + body


def flow_set(set_id, body, padding=0):
    return struct.pack("!HH", set_id, 4 + len(body) + padding) + body + bytes(padding)


def specifiers(fields):
    return b"".join(
        struct.pack("!HHI", field[0] | 0x8000, *field[1:]) if len(field) == 3 else struct.pack("!HH", *field)
        for field in fields
    )


def template(version, template_id, fields):
    return flow_set(
        0 if version == 9 else 2, struct.pack("!HH", template_id, len(fields)) + specifiers(fields)
    )


def options_template(version, template_id, scope, fields):
    if version == 9:
        head = struct.pack("!HHH", template_id, 4 * len(scope), 4 * len(fields))
    else:
        head = struct.pack("!HHH", template_id, len(scope) + len(fields), len(scope))
    return flow_set(1 if version == 9 else 3, head + specifiers(scope + fields), padding=2)


def value(item, length):
    if isinstance(item, str):
        return ip_address(item).packed
    if isinstance(item, int):
        return item.to_bytes(length)
    if length != VARIABLE:
        return item.ljust(length, b"\0")
    return (bytes([len(item)]) if len(item) < 255 else struct.pack("!BH", 255, len(item))) + item


def data(template_id, fields, rows, padding=0):
    body = b"".join(value(item, field[1]) for row in rows for item, field in zip(row, fields, strict=True))
    return flow_set(template_id, body, padding)


def described(fields, *rows, template_id=256, version=10):
    """A template set, and then a data set of these rows."""
    return template(version, template_id, fields) + data(template_id, fields, rows)


def export(version, records, sequence=0, domain=0, templates=True):
    """One datagram of version 5, 9 or 10 that holds (src, dst, bytes) records, after its templates.

    `sequence` counts datagrams in version 9, and records in the others.
    """
    if version == 5:
        return v5(records, sequence)
    sets = []
    for template_id, fields, family in ((256, IPV4_FIELDS, 4), (257, IPV6_FIELDS, 6)):
        if templates:
            sets.append(template(version, template_id, fields))
        if rows := [record for record in records if ip_address(record[0]).version == family]:
            sets.append(data(template_id, fields, rows))
    return (v9 if version == 9 else ipfix)(*sets, sequence=sequence, domain=domain)


def ip_packet(src, dst, payload=b"", protocol=17, identification=0, fragment=0):
    src, dst = ip_address(src).packed, ip_address(dst).packed
    if len(src) == 16:
        return struct.pack("!IHBB", 6 << 28, len(payload), protocol, 64) + src + dst + payload
    head = struct.pack("!BBHHHBBH", 0x45, 0, 20 + len(payload), identification, fragment, 64, protocol, 0)
    return head + src + dst + payload


def udp(payload, src_port=40000, dst_port=2055):
    return struct.pack("!HHHH", src_port, dst_port, 8 + len(payload), 0) + payload


def tcp(payload, sequence=0, flags=0x18, src_port=40000, dst_port=4739):
    return struct.pack("!HHIIBBHHH", src_port, dst_port, sequence, 0, 0x50, flags, 65535, 0, 0) + payload


def ethernet(packet, tags=(), labels=0, ethertype=None):
    """`tags` are the ethertypes of VLAN tags, outermost first; `labels` is the depth of an MPLS stack."""
    if ethertype is None:
        ethertype = 0x8847 if labels else 0x86DD if packet[0] >> 4 == 6 else 0x0800
    stack = b"".join(struct.pack("!I", 1000 << 12 | (n == labels - 1) << 8 | 64) for n in range(labels))
    vlans = b"".join(struct.pack("!HH", tag, 7) for tag in tags)
    return bytes.fromhex("020000000001 020000000002") + vlans + struct.pack("!H", ethertype) + stack + packet


def tagged(kind, body):
    """An sFlow sample or flow record."""
    return struct.pack("!II", kind, len(body)) + body


def sampled_header(frame, frame_length, protocol=1):
    return tagged(
        1, struct.pack("!IIII", protocol, frame_length, 4, len(frame)) + frame + bytes(-len(frame) % 4)
    )


def sampled_ip(src, dst, length):
    src, dst = ip_address(src).packed, ip_address(dst).packed
    return tagged(3 if len(src) == 4 else 4, struct.pack("!II", length, 17) + src + dst + bytes(16))


def gateway(src_as, *segments, next_hop="192.0.2.254"):
    """Segments are the lists of AS numbers on the path to the destination."""
    hop = ip_address(next_hop).packed
    path = b"".join(struct.pack(f"!{2 + len(numbers)}I", 2, len(numbers), *numbers) for numbers in segments)
    head = (
        struct.pack("!I", 1 if len(hop) == 4 else 2)
        + hop
        + struct.pack("!4I", 64496, src_as, 1, len(segments))
    )
    return tagged(1003, head + path + bytes(8))


def flow_sample(*records, rate=1, source=1, interfaces=(1, 2), drops=0, expanded=False):
    if expanded:
        formats_and_values = (part for interface in interfaces for part in divmod(interface, 2**30))
        head = struct.pack("!10I", 0, 0, source, rate, 0, drops, *formats_and_values)
    else:
        head = struct.pack("!7I", 0, source, rate, 0, drops, *interfaces)
    return tagged(3 if expanded else 1, head + struct.pack("!I", len(records)) + b"".join(records))


def sflow(*samples, sequence=0, agent="192.0.2.1", sub_agent=0, uptime=0):
    address = ip_address(agent).packed
    head = struct.pack("!II", 5, 1 if len(address) == 4 else 2) + address
    return head + struct.pack("!IIII", sub_agent, sequence, uptime, len(samples)) + b"".join(samples)


def pcap(frames, link=1, order="<", nanoseconds=False, snap=262144):
    """Frames are (Unix seconds, bytes)."""
    head = struct.pack(order + "IHHIIII", 0xA1B23C4D if nanoseconds else 0xA1B2C3D4, 2, 4, 0, 0, snap, link)
    return head + b"".join(
        struct.pack(order + "IIII", time, 999, len(frame[:snap]), len(frame)) + frame[:snap]
        for time, frame in frames
    )


def captured(payload, exporter="192.0.2.1", port=40000):
    """The Ethernet frame that carries a datagram."""
    return ethernet(
        ip_packet(exporter, "2001:db8::9" if ":" in exporter else "192.0.2.9", udp(payload, port))
    )


def block(order, kind, body):
    """A pcapng block."""
    size = struct.pack(order + "I", 12 + len(body) + -len(body) % 4)
    return struct.pack(order + "I", kind) + size + body + bytes(-len(body) % 4) + size


def section(order, *interfaces):
    """Interfaces are (link type, options)."""
    described = (block(order, 1, struct.pack(order + "HHI", link, 0, 0) + more) for link, more in interfaces)
    return block(order, 0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1)) + b"".join(described)


def packet(order, frame, ticks, interface=0):
    head = struct.pack(order + "5I", interface, *divmod(ticks, 2**32), len(frame), len(frame))
    return block(order, 6, head + frame)
