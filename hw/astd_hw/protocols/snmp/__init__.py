"""SNMP v1, v2c and v3.

The keys, signatures and ciphers are pysnmp's. Its engine is not used, because it drops a whole reply for one
malformed value, cannot wait in a simulation's time, and adds asyncio to the daemon.
"""
