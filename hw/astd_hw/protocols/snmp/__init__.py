"""SNMP v1, v2c and v3, through pysnmp's message formats and ciphers.

Its engine is not used: with asyncio and the MIB compiler it takes 17 MiB, twice as much as these parts.
"""
