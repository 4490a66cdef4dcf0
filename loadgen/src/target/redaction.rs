//! Takes a client's credentials out of what a broker has said to it.
//!
//! A broker may echo a secret in part, escaped or encoded. So a whole word goes if it has any
//! stretch of one, in any of its usual spellings.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_NO_PAD as BASE64;

use crate::base::error::one_line;

const HIDDEN: &str = "[hidden]";
/// How many bytes in a row give a secret away. A shorter secret counts only whole.
const STRETCH: usize = 5;
/// No signature is shorter.
const SHORTEST_TOKEN: usize = 20;

/// `has_token` is for a login that is signed anew for each connection, and so cannot be known here.
pub(super) fn redact(quote: &str, secrets: &[&[u8]], has_token: bool) -> String {
    let lower = quote.to_ascii_lowercase();
    let mut is_secret = vec![false; lower.len()];
    for spelling in secrets.iter().flat_map(|secret| spellings(secret)) {
        let spelling = spelling.to_ascii_lowercase().into_bytes();
        let length = spelling.len().clamp(1, STRETCH);
        for (start, stretch) in lower.as_bytes().windows(length).enumerate() {
            if spelling.windows(length).any(|known| known == stretch) {
                is_secret[start..start + length].fill(true);
            }
        }
    }
    let (mut start, mut words) = (0, Vec::new());
    for word in quote.split(' ') {
        let hides = is_secret[start..start + word.len()].contains(&true)
            || (has_token && word.len() >= SHORTEST_TOKEN);
        words.push(if hides { HIDDEN } else { word });
        start += word.len() + 1;
    }
    words.dedup_by(|word, before| *word == HIDDEN && *before == HIDDEN);
    words.join(" ")
}

fn spellings(secret: &[u8]) -> Vec<String> {
    let each = |spell: fn(u8) -> String| secret.iter().copied().map(spell).collect::<String>();
    let mut spellings = vec![
        one_line(secret),
        each(|byte| format!("{byte:02x}")),
        // As Erlang and Java show bytes.
        each(|byte| format!(",{byte}")).split_off(secret.len().min(1)),
        each(|byte| format!(", {byte}")).split_off(2 * secret.len().min(1)),
        each(|byte| match byte {
            _ if byte.is_ascii_alphanumeric() => char::from(byte).into(),
            _ => format!("%{byte:02x}"),
        }),
        one_line(secret.escape_ascii().to_string().as_bytes()),
    ];
    // Within a longer text, base64 can begin at any of three places in it.
    for rest in (0..3).filter_map(|skipped| secret.get(skipped..)) {
        spellings.push(BASE64.encode(&rest[..rest.len() / 3 * 3]));
    }
    spellings
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::error::ConnectionError;

    fn shown(words: &str, password: &str) -> String {
        let quote = ConnectionError::new("refused").quoting(words.as_bytes()).quote.unwrap();
        redact(&quote, &[password.as_bytes()], false)
    }

    #[test]
    fn a_password_is_hidden_however_it_is_echoed() {
        let password = "Tr0ub€dor \"&\" 3x";
        for echo in [
            password.to_owned(),
            password.to_uppercase(),
            format!("{password:?}"),
            format!("<<\"{}...", &password[..5]),
            "Tr0ub%E2%82%ACdor%20%22%26%22%203x".to_owned(),
            password.bytes().map(|byte| format!("{byte:02X}")).collect(),
            format!("{:?}", password.as_bytes()),
            format!("{:?}", password.as_bytes()).replace(' ', ""),
            BASE64.encode(password),
            BASE64.encode(format!("\0ann\0{password}")),
        ] {
            let shown = shown(&format!("ann gave {echo} in vain"), password);
            assert!(shown.starts_with("ann gave [hidden] "), "{shown}");
            assert!(shown.ends_with(" in vain") && !shown.contains("dor"), "{shown}");
        }
        assert_eq!(shown("bad (pw=x7) for ann", "x7"), "bad [hidden] for ann");
    }

    #[test]
    fn a_password_is_not_left_in_part_where_the_quote_is_cut() {
        for length in 180..205 {
            let shown = shown(&format!("{} Zebra-9 again", "a".repeat(length)), "Zebra-9");
            assert!(!shown.contains('Z') && shown.len() <= 200 + HIDDEN.len(), "{shown}");
        }
    }

    #[test]
    fn a_token_that_cannot_be_made_again_is_known_by_its_length() {
        let quote = "signature 0wTy3gqPm1Zr8uXkLc5VnB7a has expired";
        assert_eq!(redact(quote, &[], true), "signature [hidden] has expired");
        assert_eq!(redact(quote, &[b"other"], false), quote);
    }
}
