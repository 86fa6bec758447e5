"""How much the page may ask of the server."""

MAX_SIMULATIONS = 2
MAX_READINGS = 4
MAX_DAYS = 7
MAX_HORIZON_MIN = 120
MAX_JOB_S = 600.0
"""From the first byte of the upload to the last of the answer."""
MAX_UPLOAD_MB = 45
"""All files of one call together. In base64 they then fit the service's 64 MB."""
MAX_JOB_MB = 2000
"""What one job may allocate. The code of the libraries that it loads does not count."""
MAX_RATES = 48
MAX_TRIPS = 14
MAX_SIZING_DAYS = {
    ("rule", "coarse"): 365,
    ("planner", "coarse"): 28,
    ("rule", "fine"): 7,
    ("planner", "fine"): 1,
}
"""By the kind of controller and of step. A search makes 20 to 60 runs, within `MAX_JOB_S`."""
