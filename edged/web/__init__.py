"""The page that the daemon serves, with its metrics and its health route."""
