"""The browser dashboard: plain modules in `static/`, and the routes that serve them."""
