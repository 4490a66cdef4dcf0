//! Elliptic-curve keys that lack their public point, as Java's do. RFC 5915 lets them, but ring
//! needs it. The certificate has it, and ring checks that it belongs to the key.

use rustls::pki_types::{PrivateKeyDer, PrivateSec1KeyDer};

use super::pem::element;

/// The object ids of P-256 and P-384, each with the size of its private keys.
const CURVES: [(&[u8], usize); 2] =
    [(b"\x06\x08\x2A\x86\x48\xCE\x3D\x03\x01\x07", 32), (b"\x06\x05\x2B\x81\x04\x00\x22", 48)];

/// `key` with the point from a certificate's `public_key`, if it is on one of those curves.
pub(super) fn with_point(
    key: &PrivateKeyDer<'_>,
    mut public_key: &[u8],
) -> Option<PrivateKeyDer<'static>> {
    let (secret, curve) = secret_and_curve(key)?;
    let &(_, size) = CURVES.iter().find(|(id, _)| curve.ends_with(id))?;
    // Some writers treat it as a number, with a zero more or less in front.
    let digits = &secret[secret.iter().take_while(|&&byte| byte == 0).count()..];
    let secret = [&vec![0; size.checked_sub(digits.len())?], digits].concat();
    let [_algorithm, point] = [(); 2].map(|()| element(&mut public_key));
    let fields = [tagged(0x02, &[1]), tagged(0x04, &secret), tagged(0xA1, &tagged(0x03, point?))];
    Some(PrivateSec1KeyDer::from(tagged(0x30, &fields.concat())).into())
}

fn secret_and_curve<'a>(key: &'a PrivateKeyDer<'_>) -> Option<(&'a [u8], &'a [u8])> {
    let mut fields = element(&mut key.secret_der())?;
    let [_version, second, third] = [(); 3].map(|()| element(&mut fields));
    match key {
        PrivateKeyDer::Sec1(_) => Some((second?, third?)),
        PrivateKeyDer::Pkcs8(_) => {
            let mut fields = element(&mut third?)?;
            let [_version, secret] = [(); 2].map(|()| element(&mut fields));
            Some((secret?, second?))
        }
        _ => None,
    }
}

fn tagged(tag: u8, content: &[u8]) -> Vec<u8> {
    let [high, low] = (content.len() as u16).to_be_bytes();
    let header: &[u8] = match content.len() {
        ..0x80 => &[tag, low],
        0x80..0x100 => &[tag, 0x81, low],
        _ => &[tag, 0x82, high, low],
    };
    [header, content].concat()
}
