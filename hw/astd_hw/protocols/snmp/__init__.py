"""SNMP v1, v2c and v3, with pysnmp's message formats.

Its engine and its ciphers are not used: with asyncio and a second OpenSSL they take 17 MiB.
"""
