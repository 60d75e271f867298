"""The stateful test of the four promises.

`installation` holds the real parts, and `truth` what the promises demand of them. `trial` compares the two.
`machine` has the steps, and `walk` takes them at random.
"""
