"""ENet 1.3, as in Godot, LÖVE and ENet-CSharp."""

from dissectors.carriers.enet.evidence import weigh
from dissectors.carriers.enet.rules import CHECKSUM, COMPRESSION, RULES
from dissectors.toolkit.carrying.carrier import Carrier, CarrierReader, CarrierWriter
from dissectors.toolkit.peers import Link
from dissectors.toolkit.sample import Sample


class Enet(Carrier):
    name = "enet"
    title = "ENet"
    runs_on = ("udp",)
    reliable = True
    is_game = True
    schemes = {"enet": "udp"}
    fields = {
        "channel": "The ENet channel",
        "reliable": "Whether ENet resends the message until it arrives",
        "compressed": "Whether its datagram was compressed",
    }
    rules = (*RULES, CHECKSUM, COMPRESSION)

    def recognise(self, sample: Sample) -> float:
        return weigh(sample)

    def reader(self, link: Link) -> CarrierReader:
        from dissectors.carriers.enet.reader import EnetReader

        return EnetReader()

    def writer(self, reader: CarrierReader, end: int) -> CarrierWriter:
        from dissectors.carriers.enet.reader import EnetReader
        from dissectors.carriers.enet.writer import EnetWriter

        assert isinstance(reader, EnetReader)
        return EnetWriter(self.name, reader, end)
