"""Takes the steps of the notices' dispatcher by hand, on a clock that the test moves."""

from astd_host.notices.dispatcher import GROUPING_SECONDS, Dispatcher, NoticeSettings
from astd_host.notices.receivers import receivers_for
from astd_host.notices.routes import Route
from support.fleet import alert, at, parameter, state

RAISED = at(-60)


def dispatcher(store, *routes, **settings):
    """Return a function that lets `seconds` pass, and then takes all steps until what is due is sent."""
    receivers = receivers_for([Route("test", each) if isinstance(each, str) else each for each in routes])
    running = Dispatcher(store, NoticeSettings(receivers, **settings), "http://astd.example/")

    def run(seconds=0):
        for pause in (seconds, GROUPING_SECONDS):
            store.database.clock.advance(pause)
            running.claim()
            running.look()
        for receiver in receivers:
            running.send(receiver)

    return run


def open_alert(kind, **fields):
    return alert(kind, **{"since": RAISED, "parameters": ["current"]} | fields)


def failed(agent="rack-1", asset="tx-1", seen=None, **fields):
    """Return the state of an asset whose current has failed. `seen` is when that was acknowledged."""
    alerts = [open_alert("maintenance-due"), open_alert("limit-reached", acknowledged=seen)]
    parameters = {"current": parameter(value=0.0561, u=1.22)}
    return state(agent, asset, **{"status": "failed", "alerts": alerts, "parameters": parameters} | fields)
