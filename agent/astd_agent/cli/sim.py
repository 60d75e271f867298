"""The `astd-sim` command. It is put together here because `fleet` speaks the agent's messages."""

from astd_common.commandline import Program

main = Program(
    "astd-sim",
    "Simulated instruments and fleets, for trying ASTD with no hardware.",
    {
        "Commands": {
            "serve": ("astd_hw.sim.cli:serve", "Serve a drifting instrument on TCP or a pseudo-terminal."),
            "fleet": ("astd_agent.loadgen.cli:fleet", "Publish the load of many racks to a broker."),
        }
    },
)
