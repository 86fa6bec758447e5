"""Series that change while a PMU runs: from a file, a topic, a URL or a provider."""
