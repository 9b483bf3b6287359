"""What is wrong with a scan, in words and with remedies. Start with `checks`.

A check returns a `Finding` or None. What the user typed is checked, and never overruled. The thresholds were set by
hand on the tuning samples of `benchmarks/troubles.py --tuning`.
"""
