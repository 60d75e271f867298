"""Carries messages between the broker and the fleet store."""

from astd_host.collector.collector import Collector
from astd_host.collector.delivery import deliver

__all__ = ["Collector", "deliver"]
