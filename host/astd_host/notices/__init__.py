"""Tells the crew of alerts by mail, chat, push and webhook."""

from astd_host.notices.dispatcher import NoticeSettings, dispatching

__all__ = ["NoticeSettings", "dispatching"]
