"""The `astd-agent` command."""

from astd_common.commandline import Program

main = Program(
    "astd-agent",
    "Watches the units in one rack, forecasts their wear, and warns before they drift out of tolerance.",
    {
        "Set up": {
            "probe": ("astd_agent.cli.probe:probe", "List serial ports, or try one instrument."),
            "init": ("astd_agent.cli.setup:init", "Write a commented sample configuration."),
            "validate": ("astd_agent.cli.setup:validate", "Check a configuration for mistakes."),
            "rehearse": (
                "astd_agent.cli.rehearse:rehearse",
                "See in a simulation whether alerts come in time.",
            ),
            "run": ("astd_agent.cli.run:run", "Run the daemon."),
        },
        "Daily work": {
            "status": ("astd_agent.cli.states:status", "Show each asset's stored state."),
            "check": ("astd_agent.cli.states:check", "Check every asset now."),
            "maintained": ("astd_agent.cli.entries:maintained", "Record an adjustment or a replacement."),
            "dismiss": ("astd_agent.cli.entries:dismiss", "Clear an alarm that was false."),
            "record": ("astd_agent.cli.entries:record", "Type in a reading taken by hand."),
            "unit": ("astd_agent.cli.entries:unit", "Enter a unit's serial number or age."),
            "pause": ("astd_agent.cli.entries:pause", "Raise no alerts during planned work."),
            "resume": ("astd_agent.cli.entries:resume", "End a pause, with the wear as it was."),
            "undo": ("astd_agent.cli.entries:undo", "Take back an asset's last entry."),
        },
        "Data": {
            "export": ("astd_agent.cli.data:export", "Write every stored reading as CSV."),
            "query": ("astd_agent.cli.data:query", "Ask the stored data a question in SQL."),
            "backup": ("astd_agent.cli.data:backup", "Copy the database, also while the daemon runs."),
            "database": ("astd_agent.cli.data:database", "Keep or leave a database from another rack."),
        },
    },
)
