//! Why a connection or a message failed, in words for the result.

use std::borrow::Cow;
use std::error::Error;
use std::io;

use rustix::io::Errno;

/// The most characters that are kept of what a broker said.
const LONGEST_QUOTE: usize = 200;

/// Its text never holds anything free-form from the broker, so the number of causes is bounded.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct ConnectionError {
    pub(crate) text: Cow<'static, str>,
    /// Whether the generator is to blame, and not the broker or the network.
    pub(crate) ours: bool,
    /// Whether the broker ended the connection, and gave no reason in the session's protocol.
    pub(crate) is_hang_up: bool,
    /// The protocol's own name for a refusal, where a decision turns on it.
    pub(crate) condition: Option<&'static str>,
    /// What the user can do about it, such as "set mqtt.version to 3.1.1".
    pub(crate) remedy: Option<&'static str>,
    /// The broker's own words. They may hold a password, so only `Access::note` shows them.
    pub(crate) quote: Option<Box<str>>,
}

impl ConnectionError {
    pub(crate) const CLOSED: Self = Self::hang_up(Cow::Borrowed("connection closed by the broker"));
    pub(crate) const RESET: Self = Self::hang_up(Cow::Borrowed("connection reset by the broker"));

    pub(crate) fn new(text: impl Into<Cow<'static, str>>) -> Self {
        Self::theirs(text.into(), false)
    }

    pub(crate) const fn hang_up(text: Cow<'static, str>) -> Self {
        Self::theirs(text, true)
    }

    const fn theirs(text: Cow<'static, str>, is_hang_up: bool) -> Self {
        Self { text, ours: false, is_hang_up, condition: None, remedy: None, quote: None }
    }

    pub(crate) fn timed_out(awaited: &str) -> Self {
        Self::new(format!("timed out waiting for {awaited}"))
    }

    pub(crate) fn ours(text: impl Into<Cow<'static, str>>) -> Self {
        Self { ours: true, ..Self::new(text) }
    }

    pub(crate) fn with_remedy(self, remedy: &'static str) -> Self {
        Self { remedy: Some(remedy), ..self }
    }

    /// Keeps the start of `words` as one line of plain text.
    pub(crate) fn quoting(self, words: &[u8]) -> Self {
        let line = one_line(&words[..words.len().min(8 * LONGEST_QUOTE)]);
        let quote = match line.char_indices().nth(LONGEST_QUOTE) {
            // A word that is cut could be too little of a password to be known for one.
            Some((end, _)) => line[..end].rsplit_once(' ').map_or(&line[..end], |(whole, _)| whole),
            None => &line,
        };
        Self { quote: (!quote.is_empty()).then(|| quote.into()), ..self }
    }
}

/// Puts one space for each run of what is not plain text.
pub(crate) fn one_line(words: &[u8]) -> String {
    let words = String::from_utf8_lossy(words);
    let is_shown = |letter: char| letter.is_ascii_graphic() || letter.is_alphanumeric();
    let pieces = words.split(|letter| !is_shown(letter)).filter(|piece| !piece.is_empty());
    pieces.collect::<Vec<_>>().join(" ")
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
