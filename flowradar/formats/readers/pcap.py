"""A DCA1000's network traffic, as tcpdump or Wireshark saves it."""

from __future__ import annotations

from flowradar.engine import Recording
from flowradar.errors import FlowradarError
from flowradar.formats.source import Format, Source
from flowradar.formats.ti.capture import KEYS, Capture, capture_setup, packet_wire
from flowradar.formats.ti.packet_files import DATA_PORT, NetworkCapture, OrderedPackets, is_pcap


def open_pcap(source: Source) -> Recording:
    traffic = NetworkCapture(source.path)
    if next(traffic.packets(lambda _: None), None) is None:
        found = f"only {len(traffic.replies)} replies of the card" if traffic.replies else "no traffic of a DCA1000"
        raise FlowradarError(f"{source.name} holds {found}, and no samples. Capture UDP port {DATA_PORT} as well.")
    wire = packet_wire(OrderedPackets(source.name, traffic.packets))
    return Capture("dca1000-pcap", source, capture_setup(source), wire)


FORMAT = Format("dca1000-pcap", lambda source: is_pcap(source.head), open_pcap, KEYS)
