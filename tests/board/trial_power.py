"""Power cuts while the agent writes. CUTS in the environment sets how many."""

import os
import random
import time

CUTS = int(os.environ.get("CUTS") or 20)


def test_power_cuts_lose_no_alert_and_double_no_record(site):
    board, luck, epochs = site.board, random.Random(0), set()
    site.wait_for_values("volts", "bias")
    alert = site.raise_alert()
    site.reconfigure(watch="200ms", checks="2s", agent={"commit_every": "200ms"})
    board.shell("sync")
    for cut in range(CUTS + 1):
        epochs.add(
            site.hear("/log", lambda batch: batch["readings"] and batch["epoch"] not in epochs)["epoch"]
        )
        # The pause only spreads the cuts over the agent's work; nothing waits on it.
        time.sleep(luck.uniform(0, 4))
        if cut < CUTS:
            board.cut_power()
            board.power_on()
            print(cut + 1, end=" ", flush=True)
    records = site.compare_records()
    state = site.subscriber.on("psu/state")[-1]
    assert [(open["kind"], open["since"]) for open in state["alerts"]] == [(alert["kind"], alert["since"])]
    assert not any(site.subscriber.on("alerts/database-damaged"))
    print(f"\nAfter {CUTS} cuts, the rack and the host hold the same {records.total():,} records.")


def test_time_does_not_run_backwards_on_a_board_with_no_clock(site):
    before = site.hear("psu/state")["time"]
    site.board.cut_power()
    epochs = {state["epoch"] for state in site.subscriber.on("psu/state")}
    site.forget()
    site.board.power_on(clock="1970-01-02")
    assert site.hear("psu/state", lambda state: state["epoch"] not in epochs)["time"] > before
    assert site.hear("/status", lambda status: status["status"] == "online")["clock"] != "ok"
