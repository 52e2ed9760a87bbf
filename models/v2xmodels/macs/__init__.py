"""MACs. The standard's, which two of these extend, is `v2xstack.SemiPersistentMac`."""

from v2xmodels.macs.aloha import SlottedAloha
from v2xmodels.macs.echo import EchoMac
from v2xmodels.macs.scheme1 import ResourceAdvice
from v2xmodels.macs.scheme2 import ConflictIndication
from v2xmodels.macs.tdma import IdealTdma

__all__ = ["ConflictIndication", "EchoMac", "IdealTdma", "ResourceAdvice", "SlottedAloha"]
