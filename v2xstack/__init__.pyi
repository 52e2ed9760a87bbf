from .core.compiling import compiled
from .core.errors import InputFileError, PluginError, SettingError, V2xError, V2xWarning
from .core.files import open_text
from .core.settings import setting, warn_if_set
from .experiments.running import run_sweep
from .experiments.statistics import Estimate
from .experiments.sweep import Comparison, Sweep
from .medium.settings import AgeCost, MediumSettings, MetricSettings
from .metrics.result import Metrics, Result
from .plugins.contract import check_plugin
from .radio.channel import Channel, Links
from .radio.error_model import ErrorModel
from .radio.mobility import Mobility, Positions
from .radio.settings import PhySettings, TransportBlock
from .reports.report import write_report
from .reproduction.paper import reproduce
from .simulation.scenario import Scenario
from .simulation.simulation import Simulation
from .stack.app import App, Packet, Reception
from .stack.neighbours import Neighbour, Neighbours
from .stack.node import Node
from .stack.observation import Observation
from .stack.policy import Decision, RriPolicy, check_rri
from .stack.selector import Candidates, Request, ResourceSelector
from .stack.sensing import Sensing
from .stack.settings import MacSettings
from .stack.stack import Stack
from .traces.reader import Trace
from .traces.writer import TraceWriter

__all__ = [
    "AgeCost",
    "App",
    "Candidates",
    "Channel",
    "Comparison",
    "Decision",
    "ErrorModel",
    "Estimate",
    "InputFileError",
    "Links",
    "MacSettings",
    "MediumSettings",
    "MetricSettings",
    "Metrics",
    "Mobility",
    "Neighbour",
    "Neighbours",
    "Node",
    "Observation",
    "Packet",
    "PhySettings",
    "PluginError",
    "Positions",
    "Reception",
    "Request",
    "ResourceSelector",
    "Result",
    "RriPolicy",
    "Scenario",
    "Sensing",
    "SettingError",
    "Simulation",
    "Stack",
    "Sweep",
    "Trace",
    "TraceWriter",
    "TransportBlock",
    "V2xError",
    "V2xWarning",
    "check_plugin",
    "check_rri",
    "compiled",
    "open_text",
    "reproduce",
    "run_sweep",
    "setting",
    "warn_if_set",
    "write_report",
]
