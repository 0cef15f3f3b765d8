"""How fast a TCP flow sends, from one step of the simulator to the next.

A step is many round trips, so this is the mean of TCP's sawtooth. A flow that loses packets sends
what last arrived and a little more, which keeps its bottleneck full. The larger its window, the
less it adds. So flows that share a bottleneck tend to equal windows, and to rates in inverse
proportion to their round trips, as real ones do.
"""

# From the gateway to a server and back.
_INTERNET_RTT_S = 0.03
_PACKET_MBITS = 0.012
# RFC 6928 and RFC 5681.
_FIRST_WINDOW, _LEAST_WINDOW = 10, 2
# What a flow adds to the rate that arrived: the most, and the least, which still fills a queue.
_MOST_PROBE, _LEAST_PROBE = 0.25, 0.01
# At this window it adds half of the most.
_HALF_PROBE_WINDOW = 8
# Less loss than this is no sign of congestion.
_LOSSLESS = 0.005
# The medium's queues are either full or nearly empty, and a slow flow must not swing with them.
_RTT_GAIN = 0.25


class TcpSender:
    def __init__(self) -> None:
        self.mbps = _FIRST_WINDOW * _PACKET_MBITS / _INTERNET_RTT_S
        # Slow start doubles the rate.
        self._probe = 1.0
        self._rtt_s = _INTERNET_RTT_S

    def adapt(self, sent_mbps: float, arrived_mbps: float, delay_s: float) -> None:
        self._rtt_s += _RTT_GAIN * (_INTERNET_RTT_S + delay_s - self._rtt_s)
        mbps_per_packet = _PACKET_MBITS / self._rtt_s
        if arrived_mbps < sent_mbps * (1 - _LOSSLESS):
            window = arrived_mbps / mbps_per_packet
            self._probe = max(_MOST_PROBE / (1 + window / _HALF_PROBE_WINDOW), _LEAST_PROBE)
        else:
            # As CUBIC does, it probes ever faster while nothing is lost.
            self._probe = min(2 * self._probe, 1.0)
        self.mbps = max(arrived_mbps * (1 + self._probe), _LEAST_WINDOW * mbps_per_packet)
