//! Certificates and keys from PEM sources. No error quotes them.

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use throng_model::Inputs;

pub(super) fn certificates(
    inputs: &Inputs,
    path: &str,
) -> Result<Vec<CertificateDer<'static>>, String> {
    sections(&text(inputs, path)?, "certificate")
}

pub(super) fn keys(inputs: &Inputs, path: &str) -> Result<Vec<PrivateKeyDer<'static>>, String> {
    let text = text(inputs, path)?;
    if text.contains("BEGIN ENCRYPTED PRIVATE KEY") || text.contains("Proc-Type: 4,ENCRYPTED") {
        return Err("holds an encrypted key; decrypt it with `openssl pkey`".into());
    }
    sections(&text, "private key")
}

/// Mends what pasting and joining do: indented lines, and a file's start on the last line of another.
fn text(inputs: &Inputs, path: &str) -> Result<String, String> {
    let text = throng_model::to_text(inputs.get(path)?)
        .map_err(|_| "is not PEM text; convert a DER or PKCS #12 file with `openssl`")?;
    let text = text.replace("-----BEGIN ", "\n-----BEGIN ");
    Ok(text.lines().flat_map(|line| [line.trim(), "\n"]).collect())
}

fn sections<T: PemObject>(text: &str, noun: &str) -> Result<Vec<T>, String> {
    let found = (1..).zip(T::pem_slice_iter(text.as_bytes())).map(|(nth, section)| {
        section.map_err(|_| format!("{noun} {nth} is cut short or damaged; copy it again"))
    });
    let found: Vec<T> = found.collect::<Result<_, _>>()?;
    if found.is_empty() {
        let label = noun.to_uppercase();
        return Err(format!(
            "holds no {noun}; it needs a PEM block such as -----BEGIN {label}-----"
        ));
    }
    Ok(found)
}

/// What it takes to sort a bundle into chains, as DER without the outer headers.
pub(super) struct Names<'a> {
    pub(super) issuer: &'a [u8],
    pub(super) subject: &'a [u8],
    pub(super) public_key: &'a [u8],
}

impl<'a> Names<'a> {
    /// rustls's own parser refuses X.509 version 1, which `openssl x509 -req` makes and brokers
    /// accept from clients.
    pub(super) fn of(mut certificate: &'a [u8]) -> Option<Self> {
        const VERSION: u8 = 0xA0;
        let mut fields = element(&mut element(&mut certificate)?)?;
        if fields.first() == Some(&VERSION) {
            element(&mut fields)?;
        }
        let [_serial, _algorithm, issuer, _validity, subject, public_key] =
            [(); 6].map(|()| element(&mut fields));
        Some(Self { issuer: issuer?, subject: subject?, public_key: public_key? })
    }
}

/// Takes one DER element off `input`, and gives its content.
pub(super) fn element<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (length, rest) = match **input {
        [_, length @ ..=0x7F, ref rest @ ..] => (usize::from(length), rest),
        [_, 0x81, length, ref rest @ ..] => (usize::from(length), rest),
        [_, 0x82, high, low, ref rest @ ..] => (usize::from(u16::from_be_bytes([high, low])), rest),
        _ => return None,
    };
    let (content, rest) = rest.split_at_checked(length)?;
    *input = rest;
    Some(content)
}
