"""Files and streams to frames and back.

`formats`, `numbering`, `staging`, `settings` and `zoo` import nothing heavy.
"""
