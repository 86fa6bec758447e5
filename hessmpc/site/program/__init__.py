"""`hessmpc pmu`: the loop that reads a site's devices, steps a `Pmu` and commands them."""
