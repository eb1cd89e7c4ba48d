"""Print a session's predictions as they come, and miss none across a lost connection.

    python examples/websocket_client.py default

RTSPD_URL and RTSPD_TOKEN reach another service.
"""

import argparse
import asyncio
import json
import os

from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosedError, InvalidStatus


async def predictions(session: str):
    """Yields predictions until the session stops."""
    url = os.environ.get("RTSPD_URL", "http://127.0.0.1:8000").replace("http", "ws", 1)
    token = os.environ.get("RTSPD_TOKEN")
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    resume = ""
    while True:
        address = f"{url}/v1/sessions/{session}/ws{resume}"
        try:
            async with connect(address, additional_headers=headers) as socket:
                async for message in socket:
                    prediction = json.loads(message)
                    resume = f"?after={prediction['seq']}"
                    yield prediction
            return
        except InvalidStatus as refused:
            raise SystemExit(json.loads(refused.response.body)["detail"]) from None
        except (ConnectionClosedError, OSError):
            print(f"No connection to {url}; trying again.", flush=True)
            await asyncio.sleep(1)


async def main(session: str, count: int | None) -> None:
    answers = 0
    async for prediction in predictions(session):
        # Only "ok" carries an answer. Any other status says why there is none.
        if prediction["status"] != "ok":
            print(prediction["seq"], prediction["status"], prediction["reason"], flush=True)
            continue
        label = prediction["label"]
        print(prediction["seq"], label, f"{prediction['probabilities'][label]:.2f}", flush=True)
        if (answers := answers + 1) == count:
            return


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Print a session's predictions.")
    parser.add_argument("session", help="the session's id")
    parser.add_argument("--count", type=int, help="stop after this many answers")
    arguments = parser.parse_args()
    asyncio.run(main(arguments.session, arguments.count))
