//! Why a broker has closed a connection or a channel.
//!
//! Brokers differ in the codes that they give for one mistake, so what was asked counts too.

use amq_protocol::protocol::{basic, confirm, exchange, queue};

use super::State;
use crate::base::error::ConnectionError;

/// What a `connection.close` or a `channel.close` holds.
pub(super) struct Closing<'a> {
    /// "connection" or "channel".
    pub(super) what: &'static str,
    pub(super) code: u16,
    pub(super) text: &'a str,
    /// The class of the method that led to it, or 0.
    pub(super) class: u16,
}

impl Closing<'_> {
    pub(super) fn cause(&self, state: State) -> ConnectionError {
        let refused = |text: &'static str, remedy| ConnectionError::new(text).with_remedy(remedy);
        let cause = match (state, self.code) {
            (State::LoggingIn, 403 | 530) => {
                refused("login refused: bad user name or password", "check the group's credentials")
            }
            (State::OpeningHost, 402 | 404) => refused(
                "login refused: no such virtual host",
                "create it, or name another as the URL's path",
            ),
            (State::OpeningHost, 403) => refused(
                "login refused: not authorized for the virtual host",
                "give the user access to it, or name another as the URL's path",
            ),
            (State::OpeningHost, 530) => refused(
                "login refused: no such virtual host, not authorized for it, or too many connections",
                "check the URL's path, and the user's permissions and limits",
            ),
            _ => self.by_code(),
        };
        cause.quoting(self.text.as_bytes())
    }

    fn by_code(&self) -> ConnectionError {
        const SMALLER: Option<&str> = Some("lower the payload's size, or raise the broker's limit");
        let &Self { what, code, class, .. } = self;
        let (meaning, remedy) = match (code, class) {
            (311, _) => ("the message is too large", SMALLER),
            (320, _) => ("forced by the broker or its operator", None),
            (403, _) => (
                "access refused",
                Some("let the user use the exchange, and queues whose names begin with `throng.`"),
            ),
            (404, exchange::CLASS_ID) => (
                "the exchange was not found",
                Some("create it, or name another as `exchange` in the URL's query"),
            ),
            (404, _) => ("the exchange or a queue was not found", None),
            (405, _) => ("a queue is locked", None),
            (406, queue::CLASS_ID) => ("a queue cannot be as it was asked for", None),
            (406, basic::CLASS_ID) => {
                ("a precondition failed, such as the largest message size", None)
            }
            (406, _) => ("a precondition failed", None),
            (503 | 540, confirm::CLASS_ID) => {
                ("it has no publisher confirms", Some("publish at QoS 0"))
            }
            (501 | 502 | 505, _) => ("it could not read a frame", None),
            (503 | 504, _) => ("it did not expect a method", None),
            (506, _) => ("out of resources", None),
            (530, _) => ("not allowed", None),
            (540, _) => ("not implemented", None),
            (541, _) => ("internal error", None),
            _ => return ConnectionError::new(format!("the broker closed the {what} ({code})")),
        };
        let cause =
            ConnectionError::new(format!("the broker closed the {what}: {meaning} ({code})"));
        remedy.into_iter().fold(cause, ConnectionError::with_remedy)
    }
}

/// A broker that lacks the version that it was asked for answers with the header of one that it has.
pub(super) fn other_version(header: [u8; 8]) -> ConnectionError {
    let version = match header {
        [.., 1, 0, 0] => "AMQP 1.0",
        [.., 0, 10] => "AMQP 0-10",
        [.., 8, 0] => "AMQP 0-8",
        _ => "another version of AMQP",
    };
    ConnectionError::new(format!("the broker speaks {version} on this port, and not 0-9-1"))
        .with_remedy("turn on AMQP 0-9-1 in the broker, or use another of its protocols")
}
