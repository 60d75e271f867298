"""Prints a benchmark's figures beside their targets."""


class Figures:
    def __init__(self, title):
        self.missed = 0
        print(f"\n{title}", flush=True)

    def report(self, name, value, unit="", at_most=None, at_least=None):
        line = f"  {name:<66} {value:>12,.{0 if abs(value) >= 1000 else 3}f} {unit:<10}"
        if at_most is not None or at_least is not None:
            met = (at_most is None or value <= at_most) and (at_least is None or value >= at_least)
            bounds = [f"{sign} {x:,g}" for sign, x in ((">=", at_least), ("<=", at_most)) if x is not None]
            line += f" target {' and '.join(bounds)}: {'met' if met else 'MISSED'}"
            self.missed += not met
        print(line.rstrip(), flush=True)

    @property
    def exit_status(self):
        return 1 if self.missed else 0
