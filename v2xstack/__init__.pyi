from .app.app import App
from .app.port import Port, Timer
from .core.compiling import compiled
from .core.errors import InputFileError, PluginError, SettingError, V2xError, V2xWarning
from .core.files import open_text
from .core.settings import setting, warn_if_set
from .experiments.distributions import PooledDistribution
from .experiments.running import run_sweep
from .experiments.statistics import Estimate
from .experiments.sweep import Comparison, Sweep
from .league.running import run_league
from .league.standings import League
from .mac.mac import Mac
from .mac.observation import Observation
from .mac.policy import Decision, RriPolicy
from .mac.queues import PacketQueues, Queue
from .mac.selector import Candidates, Request, ResourceSelector
from .mac.semi_persistent import SemiPersistentMac
from .mac.settings import MacSettings
from .medium.settings import AgeCost, MediumSettings, MetricSettings
from .metrics.distribution import Distribution
from .metrics.result import Metrics, Result
from .node.node import Node
from .node.nodes import Nodes
from .node.stack import Stack
from .phy.batches import Receptions
from .phy.neighbours import Neighbour, Neighbours
from .phy.phy import Phy
from .phy.receiver import Arrivals, Receiver
from .phy.sensing import Sensing
from .phy.transmission import Transmission
from .plugins.contract import check_plugin
from .radio.channel import Channel, Links
from .radio.error_model import ErrorModel
from .radio.mobility import Heights, Mobility, Positions, Shape
from .radio.packet import Outcome, Packet, Reception
from .radio.processing import selection_delay_slots
from .radio.rri import check_rri
from .radio.settings import PhySettings, TransportBlock
from .radio.vehicle import Vehicle
from .reports.report import write_report
from .reproduction.paper import reproduce
from .simulation.scenario import Scenario
from .simulation.simulation import Simulation
from .traces.reader import Trace
from .traces.writer import TraceWriter
from .viewer.page import TracePage

__all__ = [
    "AgeCost",
    "App",
    "Arrivals",
    "Candidates",
    "Channel",
    "Comparison",
    "Decision",
    "Distribution",
    "ErrorModel",
    "Estimate",
    "Heights",
    "InputFileError",
    "League",
    "Links",
    "Mac",
    "MacSettings",
    "MediumSettings",
    "MetricSettings",
    "Metrics",
    "Mobility",
    "Neighbour",
    "Neighbours",
    "Node",
    "Nodes",
    "Observation",
    "Outcome",
    "Packet",
    "PacketQueues",
    "Phy",
    "PhySettings",
    "PluginError",
    "PooledDistribution",
    "Port",
    "Positions",
    "Queue",
    "Receiver",
    "Reception",
    "Receptions",
    "Request",
    "ResourceSelector",
    "Result",
    "RriPolicy",
    "Scenario",
    "SemiPersistentMac",
    "Sensing",
    "SettingError",
    "Shape",
    "Simulation",
    "Stack",
    "Sweep",
    "Timer",
    "Trace",
    "TracePage",
    "TraceWriter",
    "Transmission",
    "TransportBlock",
    "V2xError",
    "V2xWarning",
    "Vehicle",
    "check_plugin",
    "check_rri",
    "compiled",
    "open_text",
    "reproduce",
    "run_league",
    "run_sweep",
    "selection_delay_slots",
    "setting",
    "warn_if_set",
    "write_report",
]
