//! The content of a spec's sources, once somebody has read them.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use serde::{Deserialize, Serialize};

/// Bytes by the path of their source in the spec. They may be secret, so `Debug` shows only paths.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "BTreeMap<String, String>", into = "BTreeMap<String, String>")]
pub struct Inputs(BTreeMap<String, Arc<[u8]>>);

impl Inputs {
    pub fn insert(&mut self, path: impl Into<String>, content: impl Into<Arc<[u8]>>) {
        self.0.insert(path.into(), content.into());
    }

    pub fn get(&self, path: &str) -> Result<&Arc<[u8]>, String> {
        self.0.get(path).ok_or_else(|| "its source has not been read".to_owned())
    }

    pub fn text(&self, path: &str) -> Result<String, String> {
        to_text(self.get(path)?)
    }
}

/// Reads UTF-8 or UTF-16. A legacy code page cannot be told, so it is refused.
pub fn to_text(bytes: &[u8]) -> Result<String, String> {
    // With no byte-order mark, UTF-16 shows in the zeros of the first two characters.
    let unmarked = match bytes {
        [1..=127, 0, 1..=127, 0, ..] => UTF_16LE,
        [0, 1..=127, 0, 1..=127, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or((unmarked, 0));
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let unreadable = |line: &str| line.contains('\0') || (damaged && line.contains('\u{FFFD}'));
    match text.lines().position(unreadable) {
        Some(line) => {
            Err(format!("line {} is not {}; save the file as UTF-8", line + 1, encoding.name()))
        }
        None => Ok(text.into_owned()),
    }
}

impl fmt::Debug for Inputs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.0.keys()).finish()
    }
}

impl From<Inputs> for BTreeMap<String, String> {
    fn from(inputs: Inputs) -> Self {
        inputs.0.into_iter().map(|(path, bytes)| (path, BASE64.encode(bytes))).collect()
    }
}

impl TryFrom<BTreeMap<String, String>> for Inputs {
    type Error = &'static str;

    fn try_from(encoded: BTreeMap<String, String>) -> Result<Self, Self::Error> {
        let decode =
            |(path, text): (String, String)| Some((path, BASE64.decode(text).ok()?.into()));
        encoded
            .into_iter()
            .map(decode)
            .collect::<Option<_>>()
            .map(Self)
            .ok_or("an input is not base64")
    }
}
