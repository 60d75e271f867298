"""The `astd-sim` command."""

from astd_common.commandline import Program

main = Program(
    "astd-sim",
    "Simulated instruments and fleets, for trying ASTD with no hardware.",
    {
        "Commands": {
            "serve": ("astd_agent.cli.simulate:serve", "Serve instruments whose readings wear."),
            "fleet": ("astd_agent.loadgen.cli:fleet", "Publish the load of many racks to a broker."),
        }
    },
)
