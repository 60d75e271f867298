"""The `astd` command."""

from astd_common.commandline import Program
from astd_host.planner_list import PLANNER_LIST

main = Program(
    "astd",
    "Gathers a fleet of racks, shows what needs work, and plans spares and repairs.",
    {
        "Start here": {
            "demo": ("astd_host.cli.demo:demo", "Run a simulated fleet and its dashboard."),
            "serve": ("astd_host.cli.serve:serve", "Serve the dashboard; with a broker, collect too."),
            "user": ("astd_host.cli.user:user", "Keep the dashboard's accounts."),
            "collect": ("astd_host.cli.collect:collect", "Store what the agents publish."),
        },
        "Daily work": {
            "status": ("astd_host.cli.status:status", "Show the fleet, worst first."),
            "due": ("astd_host.cli.due:due", "List the work of the coming weeks."),
            "show": ("astd_host.cli.show:show", "Draw one asset's history and forecast."),
            "alerts": ("astd_host.cli.alerts:alerts", "List the open alerts."),
            "ack": ("astd_host.cli.actions:ack", "Acknowledge an alert."),
            "check-now": ("astd_host.cli.actions:check_now", "Ask an agent to check an asset now."),
            "maintained": ("astd_host.cli.entries:maintained", "Record maintenance, or its beginning."),
            "dismiss": ("astd_host.cli.actions:dismiss", "Say that an alarm was false."),
            "unit": ("astd_host.cli.entries:unit", "Enter a unit's serial number or age."),
            "record": ("astd_host.cli.entries:record", "Type in a reading."),
            "undo": ("astd_host.cli.entries:undo", "Take back the last entry."),
            "pause": ("astd_host.cli.pause:pause", "Pause assets for planned work."),
            "resume": ("astd_host.cli.pause:resume", "End a pause early."),
            "cancel": ("astd_host.cli.actions:cancel", "Withdraw a command that was never sent."),
            "limits": ("astd_host.cli.limits:limits", "List assets of one type whose limits differ."),
            "commands": ("astd_host.cli.actions:commands", "Show whether commands were carried out."),
            "notify": ("astd_host.cli.notify:notify", "List the notices sent, or try the receivers."),
            "retire": ("astd_host.cli.retire:retire", "Take a rack off the lists and alerts."),
            "learn": ("astd_host.cli.learn:learn", "Give a rack the readings from before it began."),
            "calibrated": ("astd_host.cli.calibrated:calibrated", "Record an instrument's calibration."),
        },
        "Planning": {
            **{name: (f"astd_host.cli.planner:{name}", summary) for name, _, summary in PLANNER_LIST},
            "life": ("astd_host.cli.life:life", "Estimate an asset's life from its parts list."),
            "review": ("astd_host.cli.review:review", "Show whether the forecasts were right."),
            "replay": ("astd_host.cli.replay:replay", "Try the forecast on your own history."),
        },
        "Data": {
            "export": ("astd_host.cli.export:export", "Write every stored reading as CSV."),
            "import": ("astd_host.cli.transfer:import_backup", "Take in an agent's backup file."),
            "copy": ("astd_host.cli.transfer:copy", "Move a fleet store to another database."),
            "prune": ("astd_host.cli.prune:prune", "Roll up readings that are past their retention."),
            "distribute": ("astd_host.cli.distribute:distribute", "Spread a store over a Citus cluster."),
        },
    },
)
