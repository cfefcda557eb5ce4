"""Writing test messages, sending them, and taking them apart without a MIME library."""

import base64
import re
import smtplib
import uuid
from collections.abc import Sequence
from dataclasses import dataclass

from .process import PATIENCE

TEXT = "The figures are for your eyes only."
ENTITY = f"Content-Type: text/plain\r\n\r\n{TEXT}\r\n".encode()


def compose(sender: str, to: Sequence[str], text: str = TEXT, **fields: str) -> bytes:
    """A plain message. `Reply_To="..."` adds or replaces a field."""
    plain = {"MIME_Version": "1.0", "Content_Type": "text/plain; charset=utf-8"}
    return around(crlf(f"\n{text}\n".encode()), sender, to, **plain | fields)


def around(entity: bytes, sender: str, to: Sequence[str], **fields: str) -> bytes:
    """A message around an entity that brings its own MIME fields."""
    header = {
        "From": sender,
        "To": ", ".join(to),
        "Subject": "Figures",
        "Date": "Tue, 01 Dec 2026 09:00:00 +0000",
        "Message-ID": f"<{uuid.uuid4()}@mail.test>",
    } | {name.replace("_", "-"): value for name, value in fields.items()}
    return "".join(f"{name}: {value}\r\n" for name, value in header.items()).encode() + entity


def crlf(data: bytes) -> bytes:
    return re.sub(rb"\r?\n", b"\r\n", data)


def body(message: bytes) -> bytes:
    return (b"\r\n" + message).partition(b"\r\n\r\n")[2]


def cms(message: bytes) -> bytes:
    """The DER in an application/pkcs7-mime message."""
    return base64.b64decode(body(message))


@dataclass(frozen=True)
class Sent:
    """The replies that a client got: each refused recipient's, and the last one."""

    refused: dict[str, str]
    reply: str

    @property
    def accepted(self) -> bool:
        return not self.refused and self.reply.startswith("250")


def connect(port: int, source: str = "127.0.0.1", lmtp: bool = False) -> smtplib.SMTP:
    client = (smtplib.LMTP if lmtp else smtplib.SMTP)(
        "127.0.0.1", port, "client.test", source_address=(source, 0), timeout=PATIENCE
    )
    client.ehlo()
    return client


def transact(
    client: smtplib.SMTP,
    sender: str,
    to: Sequence[str],
    message: bytes,
    options: Sequence[str] = (),
    recipient_options: Sequence[str] = (),
) -> Sent:
    """One transaction. A refusal is a result, not an exception."""
    last = reply_text(client.mail(sender, options))
    refused = {}
    if last.startswith("250"):
        for recipient in to:
            last = reply_text(client.rcpt(recipient, recipient_options))
            if not last.startswith("250"):
                refused[recipient] = last
        if len(refused) < len(to):
            try:
                return Sent(refused, reply_text(client.data(message)))
            except smtplib.SMTPDataError as error:
                last = reply_text((error.smtp_code, error.smtp_error))
    client.rset()
    return Sent(refused, last)


def reply_text(reply: tuple[int, bytes | str]) -> str:
    code, text = reply
    return f"{code} {text.decode(errors='replace') if isinstance(text, bytes) else text}"


def send(port: int, sender: str, to: Sequence[str], message: bytes) -> Sent:
    """Sends one message to an SMTP port on loopback."""
    with connect(port) as client:
        return transact(client, sender, to, message)
