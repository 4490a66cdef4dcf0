//! Why a connection or a message failed, in words for the result.

use std::borrow::Cow;
use std::error::Error;
use std::io;

use rustix::io::Errno;

/// Its text never holds anything free-form from the broker, so the number of causes is bounded.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct ConnectionError {
    pub(crate) text: Cow<'static, str>,
    /// Whether the generator is to blame, and not the broker or the network.
    pub(crate) ours: bool,
    /// The protocol's own name for a refusal, where a decision turns on it.
    pub(crate) condition: Option<&'static str>,
}

impl ConnectionError {
    pub(crate) const CLOSED: Self = Self::theirs("connection closed by the broker");
    pub(crate) const RESET: Self = Self::theirs("connection reset by the broker");

    pub(crate) fn new(text: impl Into<Cow<'static, str>>) -> Self {
        Self { text: text.into(), ours: false, condition: None }
    }

    const fn theirs(text: &'static str) -> Self {
        Self { text: Cow::Borrowed(text), ours: false, condition: None }
    }

    pub(crate) fn ours(text: impl Into<Cow<'static, str>>) -> Self {
        Self { ours: true, ..Self::new(text) }
    }
}

impl From<io::Error> for ConnectionError {
    fn from(error: io::Error) -> Self {
        match Errno::from_io_error(&error) {
            Some(Errno::MFILE | Errno::NFILE) => {
                Self::ours("out of file descriptors; raise `ulimit -n` or add workers")
            }
            Some(Errno::ADDRNOTAVAIL | Errno::ADDRINUSE) => Self::ours(
                "out of source ports; add broker endpoints or source addresses, or widen net.ipv4.ip_local_port_range",
            ),
            Some(Errno::NOBUFS | Errno::NOMEM | Errno::NOSPC) => {
                Self::ours("out of kernel memory for sockets; give the worker more, or add workers")
            }
            Some(Errno::CONNREFUSED) => Self::new("connection refused"),
            Some(Errno::CONNRESET | Errno::PIPE) => Self::RESET,
            _ => Self::new(error.to_string()),
        }
    }
}

pub(crate) fn root_cause(error: &(dyn Error + 'static)) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
