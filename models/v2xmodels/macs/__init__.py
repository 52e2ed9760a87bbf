"""MACs that put no reservation in their SCIs. The semi-persistent one is `v2xstack.SemiPersistentMac`."""

from v2xmodels.macs.aloha import SlottedAloha
from v2xmodels.macs.echo import EchoMac
from v2xmodels.macs.tdma import IdealTdma

__all__ = ["EchoMac", "IdealTdma", "SlottedAloha"]
