"""Random, well-formed export traffic of every kind, and ways to damage it."""

import struct

from tests.flows import datagrams as build
from tests.flows.datagrams import VARIABLE


def address(rng, family):
    return f"10.0.0.{rng.randint(1, 9)}" if family == 4 else f"2001:db8::{rng.randint(1, 9)}"


def frame(rng):
    if rng.random() < 0.1:
        return build.ethernet(bytes(28), ethertype=0x806)
    family = rng.choice([4, 6])
    packet = build.ip_packet(address(rng, family), address(rng, family), rng.randbytes(rng.randrange(9)))
    return build.ethernet(packet, [0x88A8, 0x8100][rng.randrange(3) :], rng.choice([0, 0, 1, 3]))


def fields(rng, version):
    ipv4, ipv6 = [(8, 4), (12, 4)], [(27, 16), (28, 16)]
    counter = (rng.choice([1, 352, 23, 85]), rng.randint(1, 6))
    chosen = [
        *rng.choice([ipv4, ipv4, ipv6, ipv4 + ipv6, [(56, 6)]]),
        *rng.choice([[counter], [counter, (2, 4)], [(231, 4), (232, 3)], []]),
        *rng.choice([[], [], [(48, 2)], [(34, 2)], [(305, 1), (306, 2)]]),
        *rng.sample([(82, VARIABLE), (83, VARIABLE), (7, 2), (4, 1), (61, 1), (210, 9)], rng.randrange(4)),
    ]
    if version == 10:
        chosen += rng.choice([[], [(*counter, 29305)], [(1, 4, 9)]])
    rng.shuffle(chosen)
    firewall = [(148, 4), (233, 1), *ipv4, (231, 1), (232, 1)]
    return rng.choice([chosen] * 6 + [firewall, [(312, 2), (48, 1), (315, VARIABLE)]])


def row(rng, layout):
    unused = rng.choice([(), (8, 12), (27, 28)])
    small = {
        48: [0, 1, 2],
        34: [0, 10, 20],
        305: [0, 1],
        306: [0, 9],
        148: [1, 2],
        233: [1, 2, 5],
        61: [0, 1],
    }
    small |= {231: [0, 1], 232: [3]}
    for element, width, *_ in layout:
        if element in (8, 12, 27, 28):
            yield 0 if element in unused else address(rng, 4 if width == 4 else 6)
        elif element == 315:
            yield frame(rng)
        elif width == VARIABLE:
            yield rng.randbytes(rng.choice([0, 1, 5, 20, 254, 255]))
        else:
            yield rng.choice(small[element]) if element in small else rng.randrange(256**width)


def sets(rng, version, layouts, templates):
    for _ in range(rng.randrange(5)):
        template_id, luck = rng.randint(256, 258), rng.random()
        if luck < 0.3:
            templates[template_id] = rng.choice(layouts)
            yield build.template(version, template_id, templates[template_id])
        elif luck < 0.33 and version == 10:
            yield build.flow_set(2, struct.pack("!HH", template_id, 0))
        elif luck < 0.43:
            layout = rng.choice([[(34, 4)], [(48, 1), (82, VARIABLE), (34, 4)]])
            yield build.options_template(version, 300, [(3, 4)], layout)
            yield build.data(300, [(3, 4), *layout], [(0, *row(rng, layout)) for _ in range(2)])
        else:
            layout = templates.get(template_id, build.IPV4_FIELDS)
            rows = [list(row(rng, layout)) for _ in range(rng.randrange(6))]
            yield build.data(template_id, layout, rows, rng.randrange(4))


def sample(rng):
    if rng.random() < 0.2:
        return build.tagged(2, bytes(12))
    family = rng.choice([4, 6])
    packet = build.sampled_ip(address(rng, family), address(rng, family), rng.randint(40, 1500))
    records = [rng.choice([packet, build.sampled_header(frame(rng), rng.randint(64, 1500))])]
    records.insert(rng.randrange(2), build.tagged(1001, bytes(16)))
    rate, source = rng.choice([1, 512]), rng.randrange(4)
    records += [build.gateway(1, [2, 3], [4])] * rng.randrange(2)
    return build.flow_sample(*records, rate=rate, source=source, expanded=rng.random() < 0.3)


def traffic(rng, count):
    """(payload, address, port), from exporters that share some layouts."""
    layouts = {version: [fields(rng, version) for _ in range(5)] for version in (9, 10)}
    templates = {}
    for _ in range(count):
        exporter, domain = rng.choice(["192.0.2.1", "192.0.2.2", "2001:db8::f"]), rng.randrange(2)
        version = rng.choice([5, 9, 9, 10, 10, 10, "sflow"])
        if version == 5:
            records = [
                (address(rng, 4), address(rng, 4), rng.randrange(2**32)) for _ in range(rng.randrange(4))
            ]
            payload = build.v5(records, sampling=rng.choice([0, 0x4064]))
        elif version == "sflow":
            payload = build.sflow(*(sample(rng) for _ in range(rng.randrange(5))), agent=exporter)
        else:
            own = templates.setdefault((exporter, version, domain), {})
            message = build.v9 if version == 9 else build.ipfix
            payload = message(*sets(rng, version, layouts[version], own), domain=domain)
        yield payload, exporter, 1


# Fields that go together, in flow records and in options data.
FLOW_QUIRKS = [
    *([(counter, 4), (counter, 4, 29305)] for counter in (1, 85, 353)),
    [(1, 4), (23, 4), (2, 4), (24, 4)],
    [(231, 4), (232, 4), (298, 4), (299, 4), (148, 1), (233, 1), (152, 8), (323, 8)],
    [(85, 8), (86, 8), (136, 1)],
    [(12236, 4, 9), (12237, 4, 9), (12241, 2, 9), (8337, 8, 9), (8338, 8, 9)],
    [(4, 1), (7, 2), (11, 2), (10, 4), (14, 2), (16, 4), (17, 4), (180, 2)],
    [(226, 4), (228, 2), (282, 16)],
    [(27, 16), (28, 16), (82, VARIABLE)],
    *(
        [(first, width), (first + 1, width)]
        for first, width in ((21, 4), (150, 4), (152, 8), (154, 8), (158, 4))
    ),
    *([(element, 4)] for element in (34, 48, 160, 161, 162, 301)),
]
OPTION_QUIRKS = [
    *([(element, 4)] for element in (10, 34, 36, 48, 130, 145, 149, 301, 302, 304, 305, 311)),
    *([(first, 4), (first + 1, 4)] for first in (305, 307, 309, 396, 398)),
    [(329, 4), (330, 4), (331, 4), (332, 4)],
    [(10, 2), (82, VARIABLE), (83, 8)],
]


def tunnelled(rng):
    inner = frame(rng)
    payload, protocol = rng.choice(
        [
            (build.udp(bytes(8) + inner, dst_port=4789), 17),
            (build.udp(b"\1\0\x65\x58" + bytes(8) + inner, dst_port=6081), 17),
            (build.udp(b"\x34\xff" + bytes(9) + b"\x85\1\0\0\0" + inner[14:], dst_port=2152), 17),
            (b"\x20\0\x65\x58" + bytes(4) + inner, 47),
            (b"\x8f" + bytes(7) + inner, 43),
        ]
    )
    family = rng.choice([4, 6])
    return build.ethernet(build.ip_packet(address(rng, family), address(rng, family), payload, protocol))


def quirks(rng):
    """Datagrams that mix the rarer fields, with values at the edges of their ranges."""

    def value(width):
        if width == VARIABLE:
            return rng.randbytes(rng.randrange(9))
        return rng.choice([0, 1, 1, 2, 5, 70_000, 2 ** (8 * width - 1), -1]) % 256**width

    def rows(layout):
        return [[value(field[1]) for field in layout] for _ in range(3)]

    flows = [(8, 4), (12, 4)][: rng.choice([0, 2, 2, 2])] + [
        f for some in rng.sample(FLOW_QUIRKS, 5) for f in some
    ]
    options = [field for some in rng.sample(OPTION_QUIRKS, 4) for field in some]
    yield build.ipfix(
        build.options_template(10, 300, options[:1], options[1:]), build.template(10, 256, flows)
    )
    for _ in range(3):
        sets = build.data(300, options, rows(options)), build.data(256, flows, rows(flows))
        yield build.ipfix(*sets, sequence=rng.choice([0, 0, 0, 7, 10**6]), time=rng.randrange(3))
    yield build.ipfix(build.described([(312, 2), (315, VARIABLE)], (99, tunnelled(rng)), template_id=257))
    for agent in rng.choices(["198.51.100.8", "198.51.100.9"], k=2):
        records = build.sampled_header(tunnelled(rng), 99), build.gateway(1, [2, 3])
        yield build.sflow(build.flow_sample(*records), agent=agent)


def mutate(rng, payload):
    damaged = bytearray(payload)
    for _ in range(rng.randint(1, 3)):
        at, luck = rng.randrange(len(damaged) + 1), rng.random()
        if luck < 0.4:
            damaged[at : at + 1] = rng.randbytes(1)
        elif luck < 0.8:
            damaged[at & ~1 : (at & ~1) + 2] = rng.choice([0, 1, 2, 3, 4, 255, 256, 0x8000, 0xFFFF]).to_bytes(
                2
            )
        elif luck < 0.9:
            del damaged[at:]
        else:
            damaged[at:at] = damaged[rng.randrange(at + 1) :][:40]
    return bytes(damaged)
