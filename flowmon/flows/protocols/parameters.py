"""The sampling rate that one record's parameters state (RFC 3954, 5477 and 7014)."""

import struct
from collections.abc import Mapping

from flowmon.flows.protocols import elements as ie
from flowmon.flows.protocols.options import MAX_RATE

NOT_UNDERSTOOD = 0.0  # in place of a rate: there is sampling, and we cannot tell how much

_ALGORITHMS = (ie.SAMPLING_ALGORITHM, ie.SAMPLER_MODE, ie.SELECTOR_ALGORITHM, ie.FLOW_SELECTOR_ALGORITHM)
_SYSTEMATIC, _FILTER = 1, 5  # values of those
# So many packets, flows or microseconds are taken, and then so many are passed over.
_PACKET_STEPS = ((ie.PACKET_INTERVAL, ie.PACKET_SPACE), (ie.TIME_INTERVAL, ie.TIME_SPACE))
_FLOW_STEPS = ((ie.FLOW_INTERVAL, ie.FLOW_SPACE), (ie.FLOW_TIME_INTERVAL, ie.FLOW_TIME_SPACE))
_HASH_RANGES = (ie.HASH_OUTPUT_MIN, ie.HASH_OUTPUT_MAX, ie.HASH_SELECTED_MIN, ie.HASH_SELECTED_MAX)
_NUMBERS = (
    ie.SAMPLING_INTERVAL,
    ie.SAMPLER_RANDOM_INTERVAL,
    ie.SAMPLING_SIZE,
    ie.SAMPLING_POPULATION,
    ie.SAMPLING_PROBABILITY,
    *(element for step in _PACKET_STEPS + _FLOW_STEPS for element in step),
    *_HASH_RANGES,
)
PARAMETERS = (*_NUMBERS, *_ALGORITHMS)

Values = Mapping[int, int]  # by element


def stated_rate(values: Values) -> float | None:
    """A rate, NOT_UNDERSTOOD, or None if the values say nothing of sampling."""
    of_packets, of_flows = _packet_rate(values), _step_rate(values, _FLOW_STEPS)
    if of_packets or of_flows:
        rate = (of_packets or 1) * (of_flows or 1)
        return float(rate) if 1 <= rate <= MAX_RATE else NOT_UNDERSTOOD
    numbers = [values[element] for element in _NUMBERS if element in values]
    # Exporters that do not sample may fill in "systematic", with an interval of 0.
    harmless = {0, _FILTER, _SYSTEMATIC} if numbers else {0, _FILTER}
    if any(numbers) or any(values.get(element, 0) not in harmless for element in _ALGORITHMS):
        return NOT_UNDERSTOOD
    return None


def is_filter(values: Values) -> bool:
    """A filter takes all the packets that match, so it scales nothing."""
    return _FILTER in (values.get(ie.SELECTOR_ALGORITHM), values.get(ie.FLOW_SELECTOR_ALGORITHM))


def unswapped(interval: int) -> int:
    """RouterOS 6 writes element 34 backwards, so that 100 reads as 1,677,721,600.

    Any interval below 65,536 then ends in two zero bytes. Only 256 becomes one that routers also use.
    """
    backwards = 2**16 < interval <= MAX_RATE and not interval & 0xFFFF
    return int.from_bytes(interval.to_bytes(4), "little") if backwards else interval


def _packet_rate(values: Values) -> float:
    if interval := values.get(ie.SAMPLING_INTERVAL) or values.get(ie.SAMPLER_RANDOM_INTERVAL):
        return interval
    size, population = values.get(ie.SAMPLING_SIZE), values.get(ie.SAMPLING_POPULATION)
    if size and population:
        return population / size
    if rate := _step_rate(values, _PACKET_STEPS):
        return rate
    if bits := values.get(ie.SAMPLING_PROBABILITY):
        # No probability in eight bytes has its top four all zero, so the value tells the width.
        (probability,) = struct.unpack("!d" if bits >> 32 else "!f", bits.to_bytes(8 if bits >> 32 else 4))
        return float(f"{1 / probability:.7g}") if probability else 0
    if all(element in values for element in _HASH_RANGES):
        low, high, first, last = (values[element] for element in _HASH_RANGES)
        return (high - low + 1) / (last - first + 1) if high and first <= last else 0
    return 0 if population else values.get(ie.PACKET_INTERVAL, 0)  # alone, it is how IOS XR says 1 in N


def _step_rate(values: Values, steps: tuple[tuple[int, int], ...]) -> float:
    for interval, space in steps:
        if values.get(interval) and space in values:
            return (values[interval] + values[space]) / values[interval]
    return 0
