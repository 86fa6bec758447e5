"""The web page of `hessmpc serve`. Importing it loads neither pandas nor Plotly."""

from hessmpc.web.routes import router

__all__ = ["router"]
