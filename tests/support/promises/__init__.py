"""The stateful test of the four promises.

`installation` holds the real parts, `truth` what the promises demand of them, `machine` the steps,
and `walk` takes them at random.
"""
