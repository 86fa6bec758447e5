"""The limits that the service states."""

MAX_BODY_BYTES = 8_000_000
MAX_UPLOAD_BYTES = 64_000_000
"""For the web page's calls, which carry data files."""
BODY_TIMEOUT_S = 30.0
"""For a request to arrive in full."""
QUEUE_LIMIT = 64
"""How many requests may be in hand beyond one for each worker; longer lanes do not count."""
LANE_DEADLINES_MS = (1000, 5000, 60_000)
"""The longest deadline in each lane but the last: the default, a PMU's most, and a simulation's.

A request is never kept from a worker, or from the queue, by those in longer lanes alone.
"""
RULE_BACKLOG_STEPS = 50_000
"""The queue is also full while fallbacks of this many steps wait: about a second's work."""
RETRY_AFTER_S = 1
