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
