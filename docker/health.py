"""The image's health check: does the service answer? It imports nothing that is slow.

It asks for liveness. Readiness also needs every amplifier to be streaming, and one that is
switched off is no reason to restart the container.
"""

import http.client
import os
import ssl
import sys

_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def answers(connection: http.client.HTTPConnection) -> bool:
    try:
        connection.request("GET", "/health/live")
        return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False


def main() -> int:
    host = os.environ.get("RTSPD_HOST") or "127.0.0.1"
    address = _LOOPBACK.get(host, host), int(os.environ.get("RTSPD_PORT") or 8000)
    if answers(http.client.HTTPConnection(*address, timeout=2)):
        return 0
    # The certificate names the service as others see it, and nothing secret is sent.
    trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    trusting.check_hostname, trusting.verify_mode = False, ssl.CERT_NONE
    return 0 if answers(http.client.HTTPSConnection(*address, timeout=2, context=trusting)) else 1


if __name__ == "__main__":
    sys.exit(main())
