"""The least that an agent could do: query, insert, commit, publish. The benchmarks' baseline.

It sends what the agent sends to a meter with a profile and an identity: the error query after each reading,
and the identity query every five seconds.

Arguments: instrument port, broker port, database, parameters, seconds a round, seconds a commit.
"""

import json
import socket
import sqlite3
import sys
import time

import paho.mqtt.client as mqtt

instrument_port, broker_port, path, parameters, round_seconds, commit_seconds = sys.argv[1:]
instrument = socket.create_connection(("127.0.0.1", int(instrument_port)))
instrument.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
replies = instrument.makefile("rb")
database = sqlite3.connect(path)
database.executescript(
    "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE readings (parameter, time, value)"
)
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
client.connect("127.0.0.1", int(broker_port))
client.loop_start()
rows, commit_at, identify_at = [], 0.0, 0.0
while True:
    for parameter in range(int(parameters)):
        if time.monotonic() >= identify_at:
            instrument.sendall(b"*IDN?\n")
            assert b"34461A" in replies.readline()
            identify_at = time.monotonic() + 5
        instrument.sendall(b"READ%d?\n" % parameter)
        rows.append((parameter, time.time(), float(replies.readline())))
        instrument.sendall(b"SYST:ERR?\n")
        assert replies.readline().startswith(b"+0,")
        if time.monotonic() >= commit_at or len(rows) >= 2000:
            with database:
                database.executemany("INSERT INTO readings VALUES (?, ?, ?)", rows)
            client.publish("astd/v1/bare/log", json.dumps({"readings": rows}), qos=1)
            rows, commit_at = [], time.monotonic() + float(commit_seconds)
    time.sleep(float(round_seconds))
