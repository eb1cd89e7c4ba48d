"""The bodies of requests and responses, each with an example for OpenAPI."""
