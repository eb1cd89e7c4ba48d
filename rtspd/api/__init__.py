"""The HTTP service: routes, schemas, guards and the dashboard's files."""
