"""What must hold when one real-time node is away for a while."""

import time
from datetime import datetime

from tests.harness import summary, table, wait_for, wait_for_epochs


def wait_for_state(folder, cell, state):
    def reached():
        states = [row["state"] for row in table(folder, "nodes") if row["cell"] == str(cell)]
        return states[-1:] == [state]

    wait_for(reached, f"cell {cell} to be {state}")


def assert_outage(command, folder, cell):
    """Call as the cause ends. Stops the run, and returns the first epoch after the silence."""
    mended = time.time()
    wait_for_state(folder, cell, "fresh")
    wait_for_epochs(folder, 25)
    command.process.terminate()
    command.ends(1)
    found = summary(folder)
    # The longest silence, since a busy host adds others.
    first, last = max(found["silent_epochs"][str(cell)], key=lambda span: span[1] - span[0])
    began = datetime.fromisoformat(found["first_epoch_at"]).timestamp()
    assert began + last * found["epoch_ms"] / 1000 - mended < 2
    states = [row["state"] for row in table(folder, "nodes") if row["cell"] == str(cell)]
    assert states[first - 7 : first] == ["fresh", *["held"] * 5, "silent"]
    during = [row for row in table(folder, "user_epochs") if first <= int(row["epoch"]) <= last]
    assert {row["cell"] for row in during if float(row["rate_bps_hz"]) > 0} == {
        str(other) for other in range(found["cells"]) if other != cell
    }
    assert found["missing_peers"] > 0 < found["backhaul"]["lost"] + found["backhaul"]["late"]
    heard = [
        row
        for row in table(folder, "messages")
        if int(row["epoch"]) > last and row["status"] == "on_time"
    ]
    assert f"node-{cell}" in {row["sender"] for row in heard} & {row["receiver"] for row in heard}
    return last + 1
