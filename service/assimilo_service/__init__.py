"""The FastAPI gateway: routes, input formats and access. It runs no filter."""
