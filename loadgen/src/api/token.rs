//! The secret that a run's workers take commands with.

use std::fmt;
use std::io;

use subtle::ConstantTimeEq;

/// The environment variable from which a worker takes its token.
pub const TOKEN_VARIABLE: &str = "THRONG_WORKER_TOKEN";

const SHORTEST: usize = 16;

#[derive(Clone)]
pub struct Token(String);

impl Token {
    pub fn generate() -> io::Result<Self> {
        let mut bytes = [0; 32];
        getrandom::fill(&mut bytes).map_err(|error| io::Error::other(error.to_string()))?;
        Ok(Self(bytes.iter().map(|byte| format!("{byte:02x}")).collect()))
    }

    /// Takes a stored token, if it is at least 16 visible ASCII characters.
    pub fn parse(text: &str) -> Option<Self> {
        let sound = text.len() >= SHORTEST && text.bytes().all(|byte| byte.is_ascii_graphic());
        sound.then(|| Self(text.to_owned()))
    }

    /// The secret itself, to hand to a worker. It must not be logged.
    pub fn reveal(&self) -> &str {
        &self.0
    }

    pub(crate) fn matches(&self, offered: &[u8]) -> bool {
        self.0.as_bytes().ct_eq(offered).into()
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(hidden)")
    }
}
