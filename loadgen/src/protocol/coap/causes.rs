//! Why a server has refused a request, or why its answer is of no use.

use coap_lite::Packet;

use super::packets;
use crate::base::error::ConnectionError;

pub(super) fn refusal(what: &str, packet: &Packet) -> ConnectionError {
    let status = packets::status(packet);
    let (meaning, remedy) = match status {
        0 => return ConnectionError::new(format!("{what} refused: the server sent a reset")),
        231 => (" (it waits for more blocks than there are)", None),
        400 => (" (bad request)", None),
        401 | 403 => (" (not authorized)", Some("let clients with no login use the resource")),
        402 => (" (bad option)", Some("see that the server takes block-wise transfers")),
        404 => (" (not found)", Some("create the resource, or correct the URL's path")),
        405 => (" (method not allowed)", Some("use resources that take PUT and GET")),
        406 => (" (not acceptable; libcoap's answer when it is out of resources)", None),
        408 => (" (blocks are missing)", None),
        413 => (" (too large)", Some("lower the payload's size or coap.blockSize")),
        415 => (" (it wants a content format, and Throng names none)", None),
        429 | 503 => (" (too busy)", None),
        500 => (" (internal error)", None),
        _ => ("", None),
    };
    let code = format!("{}.{:02}", status / 100, status % 100);
    let cause = ConnectionError::new(format!("{what} refused: {code}{meaning}"));
    // An error's payload is a text for people, unless it has a format (RFC 7252, section 5.5.2).
    let is_text = packets::number(packet, coap_lite::CoapOption::ContentFormat).unwrap_or(0) == 0;
    let cause = if is_text { cause.quoting(&packet.payload) } else { cause };
    remedy.into_iter().fold(cause, ConnectionError::with_remedy)
}

pub(super) fn not_observable() -> ConnectionError {
    ConnectionError::new("the server does not let the resource be observed")
        .with_remedy("make it observable, or raise the server's limit on observers")
}

pub(super) fn unknown_option(number: u16) -> ConnectionError {
    ConnectionError::new(format!(
        "the server's answer has the critical option {number}, which Throng does not know"
    ))
}
