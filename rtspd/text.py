"""Decoding of text that people and other programs wrote."""


def decode_text(data: bytes) -> str:
    """Decode a text file's bytes."""
    return data.decode("utf-8-sig")
