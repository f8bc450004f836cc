"""A plain decoder of well-formed datagrams, a record at a time: the oracle for the vectorised one."""

import struct
from collections import Counter, defaultdict
from io import BytesIO
from ipaddress import ip_address


def number(stream, width=4):
    return int.from_bytes(stream.read(width))


def outer_pair(frame):
    kind, rest = int.from_bytes(frame[12:14]), frame[14:]
    while kind in (0x8100, 0x88A8):
        kind, rest = int.from_bytes(rest[2:4]), rest[4:]
    while kind == 0x8847:
        kind, rest = (0x8847 if not rest[2] & 1 else 0x0800 if rest[4] >> 4 == 4 else 0x86DD), rest[4:]
    return {0x0800: (rest[12:16], rest[16:20]), 0x86DD: (rest[8:24], rest[24:40])}.get(kind)


def stated(values):
    rate = values.get(34) or values.get(50)
    if not rate and values.get(305):
        rate = (values[305] + values[306]) // values[305]
    return rate


class Twin:
    def __init__(self):
        self.sums = defaultdict(Counter)
        self.no_template = Counter()
        self.templates, self.rates, self.updates, self.totals = {}, {}, {}, {}

    def take(self, payload, exporter):
        self.exporter = exporter
        {0: self.sflow, 5: self.v5, 9: self.sets, 10: self.sets}[payload[1]](payload)

    def add(self, pair, size):
        if pair and size:
            self.sums[self.exporter][tuple(str(ip_address(address)) for address in pair)] += size

    def v5(self, payload):
        for src, dst, size in struct.iter_unpack("!4s4s12xI24x", payload[24:]):
            self.add((src, dst), size * (int.from_bytes(payload[22:24]) % 2**14 or 1))

    def sflow(self, payload):
        stream = BytesIO(payload[24 if payload[7] == 1 else 36 :])
        for _ in range(number(stream)):
            kind, sample = number(stream), BytesIO(stream.read(number(stream)))
            if kind in (1, 3):
                head = [number(sample) for _ in range(8 if kind == 1 else 11)]
                rate = head[2 if kind == 1 else 3]
                records = {number(sample): sample.read(number(sample)) for _ in range(head[-1])}
                if header := records.get(1):
                    self.add(outer_pair(header[16:]), int.from_bytes(header[4:8]) * rate)
                elif packet := records.get(3) or records.get(4):
                    width = 4 if 3 in records else 16
                    pair = packet[8 : 8 + width], packet[8 + width : 8 + 2 * width]
                    self.add(pair, int.from_bytes(packet[:4]) * rate)

    def sets(self, payload):
        header = 20 if payload[1] == 9 else 16
        domain, stream = (self.exporter, payload[1], payload[header - 4 : header]), BytesIO(payload[header:])
        while head := stream.read(4):
            set_id, length = struct.unpack("!HH", head)
            body = BytesIO(stream.read(length - 4))
            if set_id < 4:
                self.template(domain, set_id, body)
            elif not (known := self.templates.get((domain, set_id))):
                self.no_template[self.exporter] += 1
            else:
                while length - 4 - body.tell() > 3:
                    self.record(domain, known[0], [(e, self.field(body, width)) for e, width in known[1]])

    def template(self, domain, set_id, body):
        template_id, count, fields = number(body, 2), number(body, 2), []
        if set_id == 1:
            count = (count + number(body, 2)) // 4
        elif set_id == 3:
            number(body, 2)
        for _ in range(count):
            element, width = number(body, 2), number(body, 2)
            fields.append(((element - 0x8000, number(body)) if element & 0x8000 else element, width))
        if fields:  # otherwise a withdrawal, which UDP does not allow
            self.templates[domain, template_id] = (set_id % 2, fields)

    def field(self, body, width):
        if width == 65535 and (width := number(body, 1)) == 255:
            width = number(body, 2)
        return body.read(width)

    def record(self, domain, options, fields):
        raw = dict(fields)
        values = {element: int.from_bytes(value) for element, value in fields}
        if options:
            if rate := stated(values):
                self.rates[domain, values.get(48)] = rate
            return
        rate = stated(values) or self.rates.get((domain, values.get(48))) or self.rates.get((domain, None), 1)
        if 315 in raw:
            self.add(outer_pair(raw[315]), values[312] * rate)
            return
        order = list(raw)
        pairs = [pair for pair in ((8, 12), (27, 28)) if pair[0] in raw]
        pairs.sort(key=lambda pair: min(map(order.index, pair)))
        pairs = [(raw[src], raw[dst]) for src, dst in pairs if len(pairs) == 1 or values[src] or values[dst]]
        counter = next((element for element in (1, 231, 352, 23, 85) if element in raw), None)
        if not pairs or not counter:
            return
        sizes = values[counter], values.get(232 if counter == 231 else (counter, 29305), 0)
        connection = (self.exporter, domain[2], values.get(148))
        if counter == 85:
            keys = tuple(values[element] for element in (61, 4, 7) if element in values)
            before = self.totals.get(flow := (self.exporter, domain[2], pairs[0], keys), (0, 0))
            self.totals[flow] = sizes
            if sizes[0] >= before[0] and sizes[1] >= before[1]:
                sizes = sizes[0] - before[0], sizes[1] - before[1]
        elif values.get(233) == 5:
            self.updates.setdefault(connection, []).append(sizes)
        elif values.get(233) == 2:
            updates = self.updates.pop(connection, [])
            sizes = [max(size - sum(update[n] for update in updates), 0) for n, size in enumerate(sizes)]
        self.add(pairs[0], sizes[0] * rate)
        self.add(pairs[0][::-1], sizes[1] * rate)
